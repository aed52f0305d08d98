"""What a reader must know of a log. The host writes it into the plan, and the board copies it into each log."""

import base64
import struct
from dataclasses import dataclass
from typing import Any

from subnyq.board.playback import markers_from
from subnyq.capture import header_json, layout
from subnyq.capture.layout import Header, MalformedRecordError, require
from subnyq.logs.dating import Pairing
from subnyq.model.markers import Marker, from_stored, stored_text
from subnyq.sampling import framing
from subnyq.support.errors import SubnyqError

VERSION = 1
KIND = ord("H")
PIECE_HEAD = struct.Struct("<IHH")  # the plan's identity, the piece's index, and the count of pieces
_PIECE_BYTES = 4000


@dataclass(frozen=True)
class Description:
    """One plan, as far as its logs need it."""

    header: Header
    attachment: bytes  # the codec, if there is one
    frame_points: int
    points: int | None  # of each recording, if it has a set length
    pairing: Pairing  # of the clocks, when the board was armed
    played_markers: tuple[Marker, ...] = ()  # of the file that a virtual board plays
    played_length: int = 1

    def cues(self, start_s: float) -> list[Marker]:
        """Lists the played file's markers in a recording that starts so far into it."""
        rate = self.header.rate
        start = round(start_s * rate) % self.played_length
        return markers_from(self.played_markers, self.played_length, rate, start, self.points or 0)


def frames_of(description: Description, identity: int) -> bytes:
    """Gives a description as frames. A short one comes twice, since a log cannot be read without it."""
    stored = layout.pack_json(
        {
            "version": VERSION,
            "header": base64.b64encode(header_json.pack(description.header)).decode(),
            "attachment": base64.b64encode(description.attachment).decode(),
            "frame_points": description.frame_points,
            "points": description.points,
            "pairing": description.pairing,
            "played_markers": [[m.time, stored_text(m), m.duration] for m in description.played_markers],
            "played_length": description.played_length,
        }
    )
    pieces = [stored[start : start + _PIECE_BYTES] for start in range(0, len(stored), _PIECE_BYTES)]
    frames = b""
    for index, piece in enumerate(pieces):
        frames += framing.frame(KIND, PIECE_HEAD.pack(identity, index, len(pieces)) + piece)
    return frames * 2 if len(pieces) == 1 else frames


def _from_fields(fields: dict[str, Any]) -> Description:
    header, _ = header_json.unpack(base64.b64decode(fields["header"]))
    power_up, uptime_us, unix_s = fields["pairing"]
    description = Description(
        header=header,
        attachment=base64.b64decode(fields["attachment"]),
        frame_points=int(fields["frame_points"]),
        points=None if fields["points"] is None else int(fields["points"]),
        pairing=Pairing(int(power_up), int(uptime_us), float(unix_s)),
        played_markers=tuple(from_stored(*row) for row in fields["played_markers"]),
        played_length=int(fields["played_length"]),
    )
    require(description.frame_points > 0 and description.played_length > 0)
    return description


def unpack(stored: bytes) -> Description:
    """Gives the description that some pieces make. Raises MalformedRecordError if they make none."""
    fields = layout.unpack_json(stored)
    require(isinstance(fields, dict) and isinstance(fields.get("version"), int))
    if fields["version"] > VERSION:
        raise SubnyqError(f"a log has format version {fields['version']}, newer than this program's; upgrade subnyq")
    try:
        return _from_fields(fields)
    except SubnyqError:  # the header's version is too new
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise MalformedRecordError from error
