"""The implementation of `subnyq.tcd`."""
