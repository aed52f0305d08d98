"""Samples at scheduled grid points and streams frames. docs/internals/protocol.md describes the wire.

While sampling, nothing here allocates: every integer stays under 2**30, and every buffer is made
beforehand. `viper` code gives the same result with 32-bit and 64-bit words. It does not
accept `-> None`, so a `viper` function that returns nothing is annotated `-> object`.

A board compiles these files itself. Comments and docstrings are then dropped, but each distinct name stays on the
heap for good, even that of a local or a constant. `viper` keeps only a function's first three locals in registers.
"""

VERSION = "0.3.0"
PROTOCOL = 4
