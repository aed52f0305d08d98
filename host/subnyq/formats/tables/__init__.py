"""Reads and writes tables: delimited text and the sheets of workbooks.

`reading` opens a file as a `Document`, and has an instrument's module or `sniffing` say where its rows are and what
stands above them. `rows` makes the columns of a `Table`. `text` turns that into a signal, and `events` into markers.
"""
