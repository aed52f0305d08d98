"""The copies of the adaptive rule's constants, in the firmware and in C, are those of the one table."""

import pytest

from subnyq.sampling import rule_constants
from tools import write_rule_constants as generator


@pytest.mark.parametrize("path", generator.COPIES, ids=lambda path: path.name)
def test_no_copy_is_stale(path):
    assert path.read_text(encoding="utf-8") == generator.regenerated(path), "run make constants"


def test_a_change_to_the_table_reaches_viper_assembly_and_c(tmp_path, monkeypatch):
    table = generator.TABLE.read_text(encoding="utf-8")
    changed = tmp_path / "table.py"
    changed.write_text(table.replace(f"DEAD_ZONE = {rule_constants.DEAD_ZONE} ", "DEAD_ZONE = 7 * 11 "), "utf-8")
    monkeypatch.setattr(generator, "TABLE", changed)
    texts = {path.name: generator.regenerated(path) for path in generator.COPIES}
    assert "_DEAD_ZONE = const(77)" in texts["viper_rule.py"]
    assert "_DEAD_ZONE = const(77)" in texts["rule_handler.py"]
    assert "DEAD_ZONE = 77 " in texts["rule.c"]
