import pytest

from subnyq import SubnyqError
from subnyq.demo.folder import MANIFEST, reserve_files


@pytest.mark.parametrize("damage", ["[" * 5000 + "]" * 5000, "[]", '{"sha256": 1}', "{"], ids=range(4))
def test_a_damaged_manifest_lets_the_demo_replace_nothing(tmp_path, damage):
    (tmp_path / MANIFEST).write_text(damage)
    (tmp_path / "demo.edf").write_text("mine")
    with pytest.raises(SubnyqError, match=r"demo\.edf exists"), reserve_files(tmp_path, None, force=False):
        pass
