"""Each folder here is named after a released commit, which wrote its files from simulated signals. Never edit them."""

from pathlib import Path

import pytest


@pytest.fixture(
    scope="module", params=[path.parent for path in Path(__file__).parent.glob("*/facts.json")], ids=lambda p: p.name
)
def release(request):
    return request.param
