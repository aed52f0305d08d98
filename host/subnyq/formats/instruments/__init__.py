"""What is particular to one maker's files."""
