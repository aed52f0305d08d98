"""Takes the comments and docstrings out of a firmware file, to leave more of a board's flash for logs."""

import ast
import io
import tokenize

_HAVE_DOCSTRINGS = (ast.Module, ast.ClassDef, ast.FunctionDef)


def stripped(source: bytes) -> bytes:
    """Returns the same program with the same line numbers, so that a board's tracebacks point into the source."""
    lines = source.splitlines()
    for token in tokenize.tokenize(io.BytesIO(source).readline):
        if token.type == tokenize.COMMENT:
            row, column = token.start
            lines[row - 1] = token.line[:column].rstrip().encode()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, _HAVE_DOCSTRINGS) and ast.get_docstring(node) is not None:
            docstring = node.body[0]
            rows = slice(docstring.lineno - 1, docstring.end_lineno)
            stands_alone = len(b"\n".join(lines[rows]).strip()) == len(_source_of(docstring, source))
            if stands_alone:
                empty = b" " * docstring.col_offset + b'""'
                lines[rows] = [empty] + [b""] * (len(lines[rows]) - 1)
    return b"\n".join(lines) + b"\n"


def _source_of(node: ast.stmt, source: bytes) -> bytes:
    return (ast.get_source_segment(source.decode(), node) or "").encode()
