"""The .snq file: append-only, checksummed and versioned. docs/internals/capture-format.md gives the layout.

`layout` says what a capture holds, and `header_json`, `markers`, `columns` and `parity` code the parts of its records.
Writing goes through `writer`: from a board into a `growing` file that ends with `compaction`, or from a signal by
`thinning`. Reading goes from `reader` (records into frames) through `decoding` (frames into samples) and `pieces` to
`file.Capture`, which is what other packages open.
"""
