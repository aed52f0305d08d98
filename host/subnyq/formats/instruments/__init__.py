"""What is particular to one maker's files. General rules for text belong in `tables`."""
