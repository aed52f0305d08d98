"""Files of named arrays: MAT, NPY and NPZ."""
