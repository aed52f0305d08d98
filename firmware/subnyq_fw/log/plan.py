"""The two small files that an armed board keeps in its own flash: its *plan*, and the faults that no log has yet.

The host writes the plan: a line of JSON, the encoder's table, and the frames that describe the recording to a reader.
"""

import json

from micropython import const

from subnyq_fw import PROTOCOL
from subnyq_fw.boards.base import PLAN

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from subnyq_fw.boards.base import Board

FAULTS = "subnyq.faults"
_MOST_FAULTS = const(12)


def read_plan(board: "Board") -> "dict[str, Any] | None":
    """Gives the plan's JSON, with the offset of its table. None if it has no plan that this firmware can follow."""
    try:
        with open(board.folder + PLAN, "rb") as file:
            line = file.readline()
        plan = json.loads(line)
    except (OSError, ValueError):
        return None
    plan["table_at"] = len(line)
    return plan if plan["protocol"] == PROTOCOL else None


def read_faults(board: "Board") -> list:
    """Gives each fault's power-up, uptime in microseconds and text, the oldest first."""
    try:
        with open(board.folder + FAULTS, "rb") as file:
            return json.loads(file.read())
    except (OSError, ValueError):
        return []


def note_fault(board: "Board", text: str) -> None:
    """Keeps a fault, unless it is only the last one again, or there are too many. It is lost if the flash is full."""
    hardware = board.for_logs()
    faults = read_faults(board)
    if len(faults) == _MOST_FAULTS or (faults and faults[-1][0] == hardware.power_up and faults[-1][2] == text):
        return
    faults.append([hardware.power_up, hardware.uptime_us(), text[:200]])
    try:
        with open(board.folder + FAULTS, "w") as file:
            json.dump(faults, file)
    except OSError:
        pass
