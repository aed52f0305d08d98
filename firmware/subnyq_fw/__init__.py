"""Samples at scheduled grid points and streams frames. docs/protocol.md describes the wire.

While sampling, nothing here allocates: every integer stays under 2**30, and every buffer is made
beforehand. `viper` code gives the same result with 32-bit and 64-bit words. It does not
accept `-> None`, so a `viper` function that returns nothing is annotated `-> object`.
"""

VERSION = "0.3.0"
PROTOCOL = 3
