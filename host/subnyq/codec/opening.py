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


def open_uncorrected(path: Path) -> Capture:
    """Opens a capture with the ADC's own codes, unless the board corrected them before it rounded them."""
    return open_capture(path, linearise=Capture(path).header.corrected_on_board)
