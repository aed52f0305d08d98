"""Takes out of a firmware file all that a board does not need, to leave room for logs.

That is its comments, docstrings, annotations, imports for the type checker, private constants' names and most spaces.
"""

import ast
import io
import re
import tokenize
from collections.abc import Iterator

_WORDLIKE = re.compile(r"[\w'\"]")  # two tokens that meet with such characters need a space between them
_HAVE_DOCSTRINGS = (ast.Module, ast.ClassDef, ast.FunctionDef)


def _docstrings(tree: ast.Module) -> Iterator[tuple[ast.stmt, bool]]:
    """Yields each docstring, and whether it is all that its holder has."""
    for node in ast.walk(tree):
        if isinstance(node, _HAVE_DOCSTRINGS) and ast.get_docstring(node) is not None:
            yield node.body[0], len(node.body) == 1


def _private_constants(tree: ast.Module) -> Iterator[tuple[ast.stmt, str, int]]:
    """Yields each statement `_NAME = const(number)`, with that name and number, unless an f-string has the name.

    MicroPython puts the number in the name's place too, but would still keep the name on its heap.
    """
    texts = [node for node in ast.walk(tree) if isinstance(node, ast.JoinedStr)]
    in_texts = {node.id for text in texts for node in ast.walk(text) if isinstance(node, ast.Name)}
    for statement in tree.body:
        match statement:
            case ast.Assign([ast.Name(name)], ast.Call(ast.Name("const"), [ast.Constant(int(number))])):
                if name.startswith("_") and name not in in_texts:
                    yield statement, name, number


def _for_the_type_checker(tree: ast.Module) -> Iterator[ast.stmt]:
    for statement in tree.body:
        match statement:
            case ast.Assign([ast.Name("TYPE_CHECKING")]) | ast.If(ast.Name("TYPE_CHECKING"), orelse=[]):
                yield statement


def _without_statements(source: bytes) -> tuple[bytes, dict[str, str]]:
    """Empties the lines of the statements that a board does not need. Also gives the constants that those named."""
    tree = ast.parse(source)
    lines = source.splitlines(keepends=True)

    def has_its_own_lines(statement: ast.stmt) -> bool:
        before = lines[statement.lineno - 1][: statement.col_offset]
        after = lines[(statement.end_lineno or 0) - 1][statement.end_col_offset :]
        return not before.strip() and not after.lstrip().startswith(b";")

    constants = [constant for constant in _private_constants(tree) if has_its_own_lines(constant[0])]
    unneeded = [(statement, False) for statement in _for_the_type_checker(tree)]
    unneeded += [(statement, False) for statement, _, _ in constants]
    for statement, needs_a_body in (*unneeded, *_docstrings(tree)):
        if not has_its_own_lines(statement):
            continue
        first = statement.lineno - 1
        before = lines[first][: statement.col_offset]
        for row in range(first, statement.end_lineno or 0):
            lines[row] = b"\n"
        if needs_a_body:
            lines[first] = before + b"pass\n"
    return b"".join(lines), {name: str(number) for _, name, number in constants}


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
    source, constants = _without_statements(_without_annotations(source))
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
        is_attribute = previous is not None and previous.string == "."
        text = token.string if is_attribute else constants.get(token.string, token.string)
        if previous is None:
            pieces.append("\n" * (token.start[0] - row) + " " * depth)
        elif token.start[0] > row:  # the statement goes on, in brackets or after a backslash
            pieces.append(("\\\n" if previous.line.rstrip().endswith("\\") else "\n") * (token.start[0] - row))
        elif _WORDLIKE.match(previous.string[-1]) and _WORDLIKE.match(text):
            pieces.append(" ")
        pieces.append(text)
        row = token.start[0] + text.count("\n")
        previous = token
    return "".join(pieces).encode() + b"\n"
