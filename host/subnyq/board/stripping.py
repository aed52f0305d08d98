"""Takes the comments, docstrings, annotations and most spaces out of a firmware file, to leave room for logs."""

import ast
import io
import re
import tokenize
from collections.abc import Iterator

_WORDLIKE = re.compile(r"[\w'\"]")  # two tokens that meet with such characters need a space between them
_HAVE_DOCSTRINGS = (ast.Module, ast.ClassDef, ast.FunctionDef)


def _docstring_rows(source: bytes) -> set[int]:
    """Gives the first row of each docstring."""
    holders = (node for node in ast.walk(ast.parse(source)) if isinstance(node, _HAVE_DOCSTRINGS))
    return {node.body[0].lineno for node in holders if ast.get_docstring(node) is not None}


def _annotations(source: bytes) -> Iterator[tuple[int, int, int]]:
    """Yields the row and the columns of each annotation on one line, with the `:` or `->` before it.

    A decorated function keeps its own, since `viper` reads them. Columns count bytes.
    """
    lines = source.splitlines()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.FunctionDef) and not node.decorator_list:
            signed = [(argument.annotation, b":") for argument in node.args.args] + [(node.returns, b"->")]
            for annotation, sign in signed:
                if annotation and annotation.lineno == annotation.end_lineno and annotation.end_col_offset:
                    before = lines[annotation.lineno - 1][: annotation.col_offset].rstrip()
                    if before.endswith(sign):
                        yield annotation.lineno, len(before) - len(sign), annotation.end_col_offset


def _without_annotations(source: bytes) -> bytes:
    lines = source.splitlines(keepends=True)
    for row, start, stop in sorted(_annotations(source), reverse=True):
        lines[row - 1] = lines[row - 1][:start] + lines[row - 1][stop:]
    return b"".join(lines)


def _tokens(source: bytes) -> Iterator[tokenize.TokenInfo]:
    """Yields the tokens, with each f-string as one. From 3.12 on, Python splits those."""
    lines = source.decode().splitlines(keepends=True)
    open_strings = []
    for token in tokenize.tokenize(io.BytesIO(source).readline):
        kind = tokenize.tok_name[token.type]
        if kind == "FSTRING_START":
            open_strings.append(token.start)
        elif kind == "FSTRING_END":
            start = open_strings.pop()
            rows = lines[start[0] - 1 : token.end[0]]
            rows[-1] = rows[-1][: token.end[1]]
            token = token._replace(type=tokenize.STRING, string="".join(rows)[start[1] :], start=start)
        if not open_strings:
            yield token


def stripped(source: bytes) -> bytes:
    """Returns the same program with the same line numbers, so that a board's tracebacks point into the source."""
    source = _without_annotations(source)
    docstring_rows = _docstring_rows(source)
    pieces = []
    depth = 0
    row = 1  # that the pieces have reached
    previous = None  # the last token that was kept, if it is of this statement
    for token in _tokens(source):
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
        elif _WORDLIKE.match(previous.string[-1]) and _WORDLIKE.match(text):
            pieces.append(" ")
        pieces.append(text)
        row = token.start[0] + text.count("\n")
        previous = token
    return "".join(pieces).encode() + b"\n"
