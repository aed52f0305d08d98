"""Finds the files of a recording that has several, whatever the case of their names.

A recording from DOS or a CD may be named R.HEA and R.DAT, while its header says r.dat. Windows and macOS find those
either way. Elsewhere wfdb and MNE do not, so they are shown a temporary folder of links under the names they expect.
"""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from subnyq.formats.kinds import beside
from subnyq.support.errors import SubnyqError


def header_of(path: Path, suffix: str) -> Path:
    """Returns the header, with that suffix in either case, of the recording that `path` belongs to."""
    header = path if path.suffix.lower() == suffix else beside(path, suffix)
    if header is None:
        raise SubnyqError(f"{path} needs {path.stem}{suffix} beside it; copy all the recording's files")
    return header


@contextmanager
def with_lower_case_suffix(header: Path) -> Iterator[Path]:
    """Yields a name for the header that has a lower-case suffix, with the other files beside it."""
    expected = header.with_suffix(header.suffix.lower())
    if expected.exists() and expected.samefile(header):
        yield expected
        return
    files = list(header.absolute().parent.iterdir())
    # Where two files would take one name, the later of these wins.
    targets = {file.name.lower(): file for file in files}
    targets |= {file.stem + file.suffix.lower(): file for file in files}
    targets |= {file.name: file for file in files}
    targets[expected.name] = header.absolute()
    with tempfile.TemporaryDirectory() as folder:
        for name, target in targets.items():
            Path(folder, name).symlink_to(target)
        yield Path(folder, expected.name)
