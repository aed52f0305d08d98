"""Pictures of a recovery, and of a sweep over ratios."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import uniform_filter1d

from subnyq.accuracy.local_rate import local_rate
from subnyq.formats.pictures import COLOURS, GREY, picture, with_unit
from subnyq.model.signal import Signal
from subnyq.recovery.metrics import Trial, errors_over
from subnyq.recovery.result import Recovery
from subnyq.support.outputs import Output

_CLOSE_UP = 120


def draw_recovery(output: Output, title: str, original: Signal, kept: np.ndarray, result: Recovery) -> None:
    """Each channel whole, and close up where it moves fastest, over its sampling rate.

    `kept` is NaN off the kept samples.
    """
    time, errors = np.arange(len(kept)) / original.rate, errors_over([(original.data, result.data)])
    count = kept.shape[1]
    with picture(output, 2 * count, 2, (11, 0.9 + 3.2 * count), title, height_ratios=[3, 1] * count) as axes:
        for c, (whole, close) in enumerate(axes[::2]):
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
            views = (whole, slice(None), max(len(kept) // 400, 40)), (close, part, 9)
            for plot, (above, span, width) in zip(axes[2 * c + 1], views, strict=True):
                rate = local_rate(~np.isnan(kept[:, c]), original.rate, width)
                plot.fill_between(time[span], rate[span], color=COLOURS[2], lw=0)
                plot.set(xlim=above.get_xlim(), ylim=(0, 1.05 * original.rate))
            axes[2 * c + 1][0].set_ylabel("samples/s")
        for top, bottom in zip(axes[0], axes[-1], strict=True):
            top.legend(ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1.1))
            bottom.set_xlabel("time (s)")


def draw_sweep(output: Output, title: str, trials: Sequence[Trial], rival: Sequence[Trial], target_prdn: float) -> None:
    """Each scheme's error against its conversions, and below against its bytes, beside the slower ADC's."""
    schemes = list(dict.fromkeys(trial.scheme for trial in trials)) or [rival[0].scheme]
    with picture(output, 2, len(schemes), (1.5 + 2.8 * len(schemes), 6.4), title, sharey=True, sharex="row") as axes:
        for row, by_bytes in zip(axes, (False, True), strict=True):
            for plot, scheme in zip(row, schemes, strict=True):
                methods = dict.fromkeys(trial.method for trial in trials)
                curves = {m: [t for t in trials if (t.scheme, t.method) == (scheme, m)] for m in methods}
                for name, curve in (curves | {"slower ADC": list(rival)}).items():
                    points = [(t.bytes / 1000 if by_bytes else 100 * t.spent, t.prdn) for t in curve if t.prdn > 0]
                    plot.semilogy(*np.reshape(points, (-1, 2)).T, ".-" if name in methods else "k:", label=name)
                plot.axhline(target_prdn, color=GREY, ls="--", label="target")
                plot.set(title="" if by_bytes else scheme, xlabel="capture (kB)" if by_bytes else "conversions (%)")
            row[0].set_ylabel("PRDN of the worst channel (%)")
        axes[0][0].legend()
