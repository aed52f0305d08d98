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
    """Returns what is stored, by name. A rate that is not known is stored as 0."""
    arrays = {field.name: getattr(codec, field.name) for field in fields(codec)}
    arrays["rate"] = codec.rate or 0.0
    return arrays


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
    arrays = stored.read(Path(path), "codec", VERSION, "subnyq eeg train")
    matrix = arrays.integers("matrix", None, None)
    arrays.require(matrix.dtype == np.int8 and matrix.size > 0)
    rows, length = matrix.shape
    widths = arrays.integers("widths", rows).astype(np.int64)
    arrays.require(1 <= widths.min() <= widths.max() <= WIDEST)
    step = arrays.number("step")
    arrays.require(step > 0)
    channels = len(arrays.reals("mixing", None, None))
    autocovariances = arrays.reals("autocovariances", channels + 1, 3 * length)
    variances = autocovariances[:, :1]
    arrays.require(variances[-1, 0] > 0)
    arrays.require((np.abs(autocovariances) <= variances * (1 + 1e-6)).all())  # true of any autocovariance
    return Codec(
        matrix=matrix,
        widths=widths,
        step=step,
        sample_bits=int(arrays.number("sample_bits")),
        rate=arrays.number("rate") or None,
        mixing=arrays.reals("mixing", channels, channels),
        autocovariances=autocovariances,
        dictionary=arrays.reals("dictionary", None, length),
    )


def to_attachment(codec: Codec) -> bytes:
    """Returns the bytes of the codec's file, for a capture to hold."""
    file = io.BytesIO()
    stored.pack(file, "codec", VERSION, _arrays(codec))
    return file.getvalue()


def from_attachment(attachment: bytes, capture: Path) -> Codec:
    """Reads the codec that a capture holds, with every check of `read_codec`. `capture` is named in the error."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "codec")
        path.write_bytes(attachment)
        try:
            return read_codec(path)
        except SubnyqError:
            raise SubnyqError(
                f"the codec inside {capture} is damaged; give the original to subnyq eeg recover with `codec`"
            ) from None
