"""What is particular to one maker's files. General rules for text belong in `tables`.

A module for a text export has `recognises(opening)`, which tests the file's first bytes, and `read(document, options)`.
That says what the header states and where the rows are, and has the document read them into a `Table`.
"""
