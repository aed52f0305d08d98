"""Hardware-in-the-loop runs: three kinds of target behind one interface. docs/hil.md is the manual."""
