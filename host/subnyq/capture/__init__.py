"""The .snq file: append-only, checksummed and versioned. docs/capture-format.md gives the layout."""
