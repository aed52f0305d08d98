import json
from pathlib import Path

import pytest

from hil import targets
from subnyq.board import transport

BASELINE = Path(__file__).with_name("baseline.json")


@pytest.fixture(scope="session")
def target(pytestconfig):
    kind, image = pytestconfig.getoption("target"), pytestconfig.getoption("uf2")
    if kind == "emulated" and image is None:
        pytest.skip("the emulated target needs a MicroPython image: pass --uf2 PATH")
    if kind == "board":
        board = targets.Board(pytestconfig.getoption("port") or transport.find_board())
    else:
        board = targets.Emulated(image) if kind == "emulated" else targets.Virtual()
    yield board
    board.close()


@pytest.fixture(autouse=True)
def only_on_its_targets(request, target):
    if (marker := request.node.get_closest_marker("only")) and target.name not in marker.args:
        pytest.skip(f"needs the {' or '.join(marker.args)} target")


@pytest.fixture
def record(target, tmp_path):
    """Plays codes into the target and records them."""

    def play_and_record(codes, settings, points=None, *, board=None, **options):
        with target.playing(codes, settings, **board or {}) as port:
            return targets.record(
                port, tmp_path / "x.snq", settings, points or len(codes), timeout=target.timeout, **options
            )

    return play_and_record


@pytest.fixture
def figure(target, request, pytestconfig):
    """Reports a figure for which lower is better, and fails if it is over 10% (and `slack`) worse than stored."""

    def check(name, value, slack=0.0):
        request.node.user_properties.append((name, float(value)))
        stored = json.loads(BASELINE.read_text())
        if pytestconfig.getoption("save_baseline"):
            stored.setdefault(target.name, {})[name] = round(float(value), 3)
            BASELINE.write_text(json.dumps(stored, indent=2, sort_keys=True) + "\n")
        elif target.name not in stored:
            pytest.skip(f"{name} is {value:.4g}, but this target has no baseline: store one with --save-baseline")
        else:
            assert value <= 1.1 * stored[target.name][name] + slack, f"{name} has regressed"

    return check
