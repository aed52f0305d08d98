"""Pictures of a recovery, and of a sweep over ratios."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter1d

from subnyq.formats.pictures import COLOURS, GREY, picture, with_unit
from subnyq.recovery.metrics import Trial, compare
from subnyq.recovery.stream import Recovery
from subnyq.signal import Signal

_CLOSE_UP = 120


def draw_recovery(path: Path, title: str, original: Signal, kept: np.ndarray, result: Recovery) -> None:
    """Each channel whole, and close up where it moves fastest. `kept` is NaN off the kept samples."""
    time, errors = np.arange(len(kept)) / original.rate, compare(original, result.data)
    with picture(path, kept.shape[1], 2, (11, 0.8 + 2.5 * kept.shape[1]), title) as axes:
        for c, (whole, close) in enumerate(axes):
            truth, estimate, margin = original.data[:, c], result.data[:, c], 1.96 * result.std[:, c]
            busiest = int(np.argmax(uniform_filter1d(np.diff(truth, prepend=truth[0]) ** 2, _CLOSE_UP // 2)))
            part = slice(max(busiest - _CLOSE_UP // 2, 0), busiest + _CLOSE_UP // 2)
            whole.plot(time, estimate, lw=0.6, label="recovery")
            whole.plot(time, estimate - truth, lw=0.6, label="its error")
            whole.axvspan(time[part][0], time[part][-1], color=GREY, alpha=0.4)
            whole.set(
                title=f"CC {errors['cc'][c]:.2f}%, PRDN {errors['prdn'][c]:.1f}%",
                ylabel=with_unit(original.labels[c], original.units[c]),
            )
            close.fill_between(
                time[part], (estimate - margin)[part], (estimate + margin)[part], alpha=0.25, lw=0, label="±1.96 std"
            )
            close.plot(time[part], truth[part], color=GREY, lw=2.5, label="original")
            close.plot(time[part], estimate[part], color=COLOURS[0], lw=1, label="recovery")
            close.plot(time[part], kept[part, c], ".", color=COLOURS[1], ms=5, label="kept samples")
            close.set_title("Close up, where the signal moves fastest")
        for top, bottom in zip(axes[0], axes[-1], strict=True):
            top.legend(ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1.1))
            bottom.set_xlabel("time (s)")


def draw_sweep(path: Path, title: str, trials: Sequence[Trial], target_prdn: float) -> None:
    schemes = list(dict.fromkeys(trial.scheme for trial in trials))
    with picture(path, 1, len(schemes), (1.5 + 3.2 * len(schemes), 3.8), title, sharey=True) as (axes,):
        for plot, scheme in zip(axes, schemes, strict=True):
            for method in dict.fromkeys(trial.method for trial in trials):
                curve = [
                    (100 * t.ratio, t.prdn) for t in trials if (t.scheme, t.method) == (scheme, method) and t.prdn > 0
                ]
                plot.semilogy(*np.reshape(curve, (-1, 2)).T, ".-", label=method)
            plot.axhline(target_prdn, color=GREY, ls="--", label="target")
            plot.set(title=scheme, xlabel="points kept (%)")
        axes[0].set_ylabel("PRDN of the worst channel (%)")
        axes[0].legend()
