"""A stock MicroPython image on an emulated RP2040: rp2040py, with the timing that it leaves out."""
