"""The demo: a known signal through the virtual board, and every view of the result."""

from pathlib import Path

import numpy as np

from subnyq import formats
from subnyq.capture.file import Capture
from subnyq.recovery.metrics import errors_over
from subnyq.recovery.rival import SlowerAdc
from subnyq.recovery.whole import fill
from subnyq.signal import Signal, signal_of
from subnyq.views.recovery import draw_recovery
from subnyq.workflows.recording import Board
from subnyq.workflows.reporting import report

_LONGEST_REAL_TIME_S = 10


def board_for(original: Signal, adc: str | None) -> Board:
    return Board.virtual(original, fast=original.duration > _LONGEST_REAL_TIME_S, adc=adc)


def show(original: Signal, snq: Path, title: str, edf: Path, picture: Path, page: Path) -> dict[str, np.ndarray]:
    """Recovers the capture `snq` of `original` into the three files. Returns each channel's figures, by heading."""
    capture = Capture(snq)
    kept = np.concatenate(list(capture.grid()))
    result = fill(kept, **capture.header.allowances)
    formats.save(edf, signal_of(capture.about.as_recovered(), result.data))
    draw_recovery(picture, title, original, kept, result)
    report(page, snq, reference=original)
    errors = errors_over([(original.data, result.data)])
    rival, spent = SlowerAdc(original.data), np.mean(~np.isnan(kept), axis=0)
    theirs = np.array([rival.prdn(ratio)[c] for c, ratio in enumerate(spent)])
    return {
        "conversions (%)": 100 * spent,
        "CC (%)": errors["cc"],
        "PRDN (%)": errors["prdn"],
        "slower ADC's PRDN (%)": theirs,
    }
