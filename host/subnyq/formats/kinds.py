"""The table of formats, and which of them a file has: by its suffix, or by its content when the suffix says nothing."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from subnyq.support.errors import SubnyqError

TEXT = (".csv", ".tsv", ".txt", ".dat", ".asc", ".log", ".exp", ".lvm")
WORKBOOKS = (".xlsx", ".xlsm")
_EDF = rb"(0[ \0]{7}|\xffBIOSEMI).{160}\d\d\D\d\d\D\d\d"
_UFF = rb"\s*    -1 *\r?\n +\d+b?[ \r\n]"
_TEXT_WITH_DIGITS = rb"(?=.*\d)(\xff\xfe|\xfe\xff|[^\x00-\x08\x0e-\x19]*\Z)"
_ZIP_MEMBER = rb"(PK.*)?PK\x03\x04.{26}"  # the member's name follows


class Format(NamedTuple):
    """A kind of file. Its reader and its writer are modules of this package, which are imported on first use."""

    reader: str
    suffixes: tuple[str, ...]
    signature: bytes | None = None  # a pattern for the file's first 4096 bytes
    writer: str | None = None
    selects_channels: bool = False  # the reader applies `channels` itself, since they may differ in rate


_FORMATS = (  # where two fit a file, the later one is taken
    Format("tables.text", TEXT, _TEXT_WITH_DIGITS),
    Format("wav", (".wav",), rb"(RIFF|RIFX|RF64)....WAVE", writer="wav"),
    Format("wav", (".flac", ".ogg", ".mp3"), rb"fLaC|OggS|ID3|FORM....AIF|\xff[\xfb\xf3\xf2]"),
    Format("edf.reader", (".edf", ".bdf"), _EDF, writer="edf.writer", selects_channels=True),
    Format("tables.text", (".csv",), writer="tables.writer"),
    Format("arrays.mat", (".mat",), rb"MATLAB \d|\x89HDF", writer="arrays.mat"),
    Format("arrays.npy", (".npy", ".npz"), rb"\x93NUMPY|" + _ZIP_MEMBER + rb"[^\0]*\.npy", writer="arrays.npy"),
    Format("arrays.eeglab", (".set", ".fdt")),
    Format("tables.text", WORKBOOKS, _ZIP_MEMBER + b"xl/"),
    Format("libraries.tdms", (".tdms",), rb"TDSm", selects_channels=True),
    Format("libraries.xdf", (".xdf", ".xdfz"), rb"XDF:"),
    Format("libraries.physionet", (".hea",), selects_channels=True),
    Format("libraries.brainvision", (".vhdr", ".vmrk")),
    Format("libraries.acqknowledge", (".acq",), selects_channels=True),
    Format("libraries.uff", (".uff", ".unv", ".uf", ".uff58", ".bunv"), _UFF, selects_channels=True),
)
_BY_SUFFIX = {suffix: kind for kind in _FORMATS for suffix in kind.suffixes}
WRITERS = {suffix: kind.writer for kind in _FORMATS if kind.writer for suffix in kind.suffixes}


def beside(path: Path, suffix: str) -> Path | None:
    """Returns the file that has the same stem as `path`, and that suffix in lower or upper case, if there is one."""
    for candidate in (path.with_suffix(suffix), path.with_suffix(suffix.upper())):
        if candidate.is_file():
            return candidate
    return None


def _format_of_header_beside(path: Path) -> Format | None:
    """Returns the format of the WFDB or BrainVision header that describes the samples in `path`, if there is one."""
    suffix = path.suffix.lower()
    if suffix not in (".dat", ".eeg", ".mat"):
        return None
    wfdb_header = beside(path, ".hea")
    if suffix == ".mat":
        is_named = wfdb_header and os.fsencode(path.name).lower() in wfdb_header.read_bytes().lower()
        return _BY_SUFFIX[".hea"] if is_named else None
    if wfdb_header:
        return _BY_SUFFIX[".hea"]
    if beside(path, ".vhdr"):
        return _BY_SUFFIX[".vhdr"]
    return None


def format_of(path: Path) -> Format:
    """Returns a file's format: by a header beside it, or else by its suffix, or else by its first bytes."""
    suffix = path.suffix.lower()
    if re.fullmatch(r"\.t[wx]\d?", suffix):  # a DWL Doppler unit numbers its suffixes
        return Format("instruments.dwl", (suffix,))
    described = _format_of_header_beside(path)
    if described:
        return described
    if suffix in _BY_SUFFIX:
        return _BY_SUFFIX[suffix]
    with path.open("rb") as file:
        head = file.read(4096)
    for kind in reversed(_FORMATS):
        if kind.signature and re.match(kind.signature, head, re.S):
            return kind
    raise SubnyqError(f"{path} is not a kind of file that subnyq reads; save it as one of .snq {' '.join(_BY_SUFFIX)}")
