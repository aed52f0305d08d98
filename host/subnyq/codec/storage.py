"""A codec's file, and its copy inside a capture."""

import io
import os
import tempfile
from dataclasses import fields
from pathlib import Path

import numpy as np

from subnyq.codec.codec import Codec
from subnyq.formats import stored
from subnyq.sampling.quantiser import WIDEST
from subnyq.support.errors import SubnyqError

VERSION = 1


def _arrays(codec: Codec) -> dict[str, object]:
    return {field.name: getattr(codec, field.name) for field in fields(codec)} | {"rate": codec.rate or 0.0}


def write_codec(path: str | os.PathLike[str], codec: Codec, *, force: bool = False) -> None:
    """Writes a codec to a file.

    Parameters
    ----------
    path : path
    codec : Codec
    force : bool
        Whether a file that exists may be replaced.

    Examples
    --------
    >>> subnyq.eeg.write_codec("copy.codec", subnyq.eeg.read_codec("eeg.codec"))
    """
    stored.save(path, "codec", VERSION, _arrays(codec), force=force)


def read_codec(path: str | os.PathLike[str]) -> Codec:
    """Reads a codec that `write_codec` or `subnyq eeg train` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : path

    Returns
    -------
    Codec

    Examples
    --------
    >>> subnyq.eeg.read_codec("eeg.codec").length
    240
    """
    with stored.opened(Path(path), "codec", VERSION, "subnyq eeg train") as arrays:
        matrix, mixing = arrays["matrix"].astype(np.int8, casting="safe"), arrays["mixing"]
        rows, length = matrix.shape
        widths = arrays["widths"].astype(np.int64, casting="safe").reshape(rows)
        if not (1 <= widths.min() <= widths.max() <= WIDEST and arrays["step"] > 0):
            raise ValueError
        autocovariances = arrays["autocovariances"].reshape(len(mixing) + 1, 3 * length)
        if not autocovariances[-1, 0] > 0 or (np.abs(autocovariances) > autocovariances[:, :1] * (1 + 1e-6)).any():
            raise ValueError
        return Codec(
            matrix,
            widths,
            float(arrays["step"]),
            int(arrays["sample_bits"]),
            float(arrays["rate"]) or None,
            mixing.reshape(len(mixing), len(mixing)),
            autocovariances,
            arrays["dictionary"].reshape(-1, length),
        )


def to_attachment(codec: Codec) -> bytes:
    file = io.BytesIO()
    stored.pack(file, "codec", VERSION, _arrays(codec))
    return file.getvalue()


def from_attachment(attachment: bytes, capture: Path) -> Codec:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "codec").write_bytes(attachment)
        try:
            return read_codec(Path(folder, "codec"))
        except SubnyqError:
            raise SubnyqError(
                f"the codec inside {capture} is damaged; give the original with subnyq eeg recover --codec"
            ) from None
