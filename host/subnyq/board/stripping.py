"""Takes the comments, docstrings and most indentation out of a firmware file, to leave more of the flash for logs."""

import ast
import io
import tokenize

_HAVE_DOCSTRINGS = (ast.Module, ast.ClassDef, ast.FunctionDef)


def _docstring_rows(source: bytes) -> set[int]:
    """Gives the first row of each docstring."""
    holders = (node for node in ast.walk(ast.parse(source)) if isinstance(node, _HAVE_DOCSTRINGS))
    return {node.body[0].lineno for node in holders if ast.get_docstring(node) is not None}


def stripped(source: bytes) -> bytes:
    """Returns the same program with the same line numbers, so that a board's tracebacks point into the source."""
    docstring_rows = _docstring_rows(source)
    pieces = []
    depth = 0
    row = 1  # that the pieces have reached
    previous = None  # the last token that was kept, if it is of this statement
    for token in tokenize.tokenize(io.BytesIO(source).readline):
        depth += (token.type == tokenize.INDENT) - (token.type == tokenize.DEDENT)
        if token.type == tokenize.NEWLINE:
            previous = None
        if token.type in (tokenize.ENCODING, tokenize.COMMENT) or not token.string.strip():
            continue
        text = token.string
        if previous is None:
            pieces.append("\n" * (token.start[0] - row) + " " * depth)
            if token.start[0] in docstring_rows and token.type == tokenize.STRING:
                text = '""'
        elif token.start[0] > row:  # the statement goes on, in brackets or after a backslash
            pieces.append(("\\\n" if previous.line.rstrip().endswith("\\") else "\n") * (token.start[0] - row))
        elif token.start != previous.end:
            pieces.append(" ")
        pieces.append(text)
        row = token.start[0] + text.count("\n")
        previous = token
    return "".join(pieces).encode() + b"\n"
