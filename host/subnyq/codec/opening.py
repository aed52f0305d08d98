"""Opens a capture as the class that suits its payload."""

from pathlib import Path

from subnyq.capture.file import Capture


def open_capture(path: Path, *, linearise: bool = True) -> Capture:
    """Opens a capture. If it holds a codec's projections, they are decoded as it is read."""
    capture = Capture(path, linearise=linearise)
    if capture.header.payload != "projection":
        return capture
    from subnyq.codec.captures import Compressed  # which is slow to import

    return Compressed(path)
