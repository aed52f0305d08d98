"""Digital accelerometers: what each chip is, and how a board runs one. docs/internals/sensors.md has the design."""
