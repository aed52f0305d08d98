"""What is copied to a board is the same program, line for line."""

import ast
import re

import pytest

from subnyq.board import firmware
from subnyq.board.stripping import stripped

AWKWARD = """_SIZE = const(0x10)
_SHOWN = const(2)
TYPE_CHECKING = False
if TYPE_CHECKING:
    import typing
def f():
    "one line"  # µ
    return _SIZE + f._SIZE, f"{_SHOWN}"
class A:
    '''Only # this,
    over two lines.'''
x = '# no comment'  # µ
y = '''
    # nor this
''' + \\
    f"{x!r:>4}  {{"
""".encode()


class AsCompiled(ast.NodeTransformer):
    """Leaves what MicroPython compiles: no docstrings, only `viper`'s annotations, and constants' values."""

    def __init__(self):
        self.constants = {}

    def visit_Assign(self, node):
        name = getattr(node.targets[0], "id", "")
        if name.startswith("_") and re.fullmatch(r"const\(\d+\)", ast.unparse(node.value)) and name != "_SHOWN":
            self.constants[name] = node.value.args[0]
            return None
        return None if name == "TYPE_CHECKING" else self.generic_visit(node)

    def visit_If(self, node):
        return None if ast.unparse(node.test) == "TYPE_CHECKING" else self.generic_visit(node)

    def visit_Name(self, node):
        return self.constants.get(node.id, node)

    def visit_Expr(self, node):
        return None if isinstance(node.value, ast.Constant) else self.generic_visit(node)

    def visit_Pass(self, node):
        return None

    def visit_FunctionDef(self, node):
        if not node.decorator_list:
            node.returns = None
            for argument in node.args.args:
                argument.annotation = None
        return self.generic_visit(node)


def statements(source):
    """Gives the tree that is compiled, and each statement's line."""
    tree = AsCompiled().visit(ast.parse(source))
    return ast.dump(tree), [node.lineno for node in ast.walk(tree) if isinstance(node, ast.stmt)]


@pytest.mark.parametrize("newline", [b"\n", b"\r\n"])
def test_only_what_is_not_compiled_goes(newline):
    sources = [(firmware.folder() / name).read_bytes() for name in firmware.files(firmware.folder())]
    sources = [newline.join(source.splitlines()) for source in [*sources, AWKWARD]]
    for source in sources:
        assert statements(stripped(source)) == statements(source)
    assert sum(len(stripped(source)) for source in sources) < 0.6 * sum(map(len, sources))


def test_a_line_that_holds_more_than_a_docstring_is_kept():
    assert stripped(b'def f(): "one line"; return 1\n') == b'def f():"one line";return 1\n'
