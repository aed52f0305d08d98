"""What is copied to a board is the same program, line for line."""

import ast

import pytest

from subnyq.board import firmware
from subnyq.board.stripping import stripped

AWKWARD = """def f(): "one line"; return 1  # µ
class A:
    '''Only # this,
    over two lines.'''
x = '# no comment'  # µ
y = '''
    # nor this
''' + \\
    f"{x!r:>4}  {{"
""".encode()


def statements(source):
    """Gives the tree with no docstrings and only the annotations that `viper` reads, and each statement's line."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node) is not None:
            node.body[0].value.value = ""
        if isinstance(node, ast.FunctionDef) and not node.decorator_list:
            node.returns = None
            for argument in node.args.args:
                argument.annotation = None
    return ast.dump(tree), [node.lineno for node in ast.walk(tree) if isinstance(node, ast.stmt)]


@pytest.mark.parametrize("newline", [b"\n", b"\r\n"])
def test_only_comments_docstrings_annotations_and_spaces_go(newline):
    sources = [(firmware.folder() / name).read_bytes() for name in firmware.files(firmware.folder())]
    sources = [newline.join(source.splitlines()) for source in [*sources, AWKWARD]]
    for source in sources:
        assert statements(stripped(source)) == statements(source)
    assert sum(len(stripped(source)) for source in sources) < 0.7 * sum(map(len, sources))
