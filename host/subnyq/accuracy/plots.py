"""Pictures of a recovery, and of a sweep over ratios."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from subnyq.accuracy.local_rate import local_rate
from subnyq.accuracy.trials import Trial
from subnyq.formats.pictures import COLOURS, GREY, picture, with_unit
from subnyq.model.signal import Signal
from subnyq.recovery.metrics import errors_over
from subnyq.recovery.result import Recovery
from subnyq.recovery.rival import SLOWER_ADC
from subnyq.support.outputs import Output

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CLOSE_UP_POINTS = 120
_CLOSE_UP_RATE_WIDTH = 9  # grid points over which a close-up's sampling rate is averaged


class _Traces(NamedTuple):
    """One channel's curves, each of shape (points,)."""

    time: np.ndarray  # in seconds
    truth: np.ndarray
    estimate: np.ndarray
    std: np.ndarray
    kept: np.ndarray  # NaN off the kept samples


def _fastest_part(values: np.ndarray) -> slice:
    """Returns the points around the place where the signal's slope has the most power."""
    half = _CLOSE_UP_POINTS // 2
    slope = np.diff(values, prepend=values[0])
    centre = int(np.argmax(uniform_filter1d(slope**2, half)))
    return slice(max(centre - half, 0), centre + half)


def _draw_whole(plot: "Axes", traces: _Traces, close_up: slice) -> None:
    """Draws the recovery and its error, and shades the part that is shown close up."""
    plot.plot(traces.time, traces.estimate, lw=0.6, label="recovery")
    plot.plot(traces.time, traces.estimate - traces.truth, lw=0.6, label="its error")
    shaded = traces.time[close_up]
    plot.axvspan(shaded[0], shaded[-1], color=GREY, alpha=0.4)


def _draw_close_up(plot: "Axes", traces: _Traces, part: slice) -> None:
    """Draws a part of the original, with the kept samples, the recovery and its 95% band."""
    time = traces.time[part]
    estimate = traces.estimate[part]
    margin = 1.96 * traces.std[part]
    plot.fill_between(time, estimate - margin, estimate + margin, alpha=0.25, lw=0, label="±1.96 std")
    plot.plot(time, traces.truth[part], color=GREY, lw=2.5, label="original")
    plot.plot(time, estimate, color=COLOURS[0], lw=1, label="recovery")
    plot.plot(time, traces.kept[part], ".", color=COLOURS[1], ms=5, label="kept samples")
    plot.set_title("Close up, where the signal moves fastest")


def _draw_rate(plot: "Axes", above: "Axes", traces: _Traces, part: slice, grid_rate: float, width: int) -> None:
    """Draws the sampling rate, averaged over `width` points, on the time axis of the plot `above`."""
    rate = local_rate(~np.isnan(traces.kept), grid_rate, width)
    plot.fill_between(traces.time[part], rate[part], color=COLOURS[2], lw=0)
    plot.set(xlim=above.get_xlim(), ylim=(0, 1.05 * grid_rate))


def draw_recovery(output: Output, title: str, original: Signal, kept: np.ndarray, result: Recovery) -> None:
    """Draws each channel whole, and close up where it moves fastest, over its sampling rate.

    `kept` is (points, channels), with NaN off the kept samples.
    """
    points, channels = kept.shape
    time = np.arange(points) / original.rate
    errors = errors_over([(original.data, result.data)])
    size = (11, 0.9 + 3.2 * channels)
    with picture(output, 2 * channels, 2, size, title, height_ratios=[3, 1] * channels) as axes:
        for c in range(channels):
            whole, close = axes[2 * c]
            whole_rate, close_rate = axes[2 * c + 1]
            traces = _Traces(time, original.data[:, c], result.data[:, c], result.std[:, c], kept[:, c])
            part = _fastest_part(traces.truth)
            _draw_whole(whole, traces, part)
            whole.set_title(f"CC {errors['cc'][c]:.2f}%, PRDN {errors['prdn'][c]:.1f}%")
            whole.set_ylabel(with_unit(original.labels[c], original.units[c]))
            _draw_close_up(close, traces, part)
            _draw_rate(whole_rate, whole, traces, slice(None), original.rate, width=max(points // 400, 40))
            _draw_rate(close_rate, close, traces, part, original.rate, width=_CLOSE_UP_RATE_WIDTH)
            whole_rate.set_ylabel("samples/s")
        for plot in axes[0]:
            plot.legend(ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1.1))
        for plot in axes[-1]:
            plot.set_xlabel("time (s)")


def _percent_converted(trial: Trial) -> float:
    return 100 * trial.spent


def _kilobytes(trial: Trial) -> float:
    return trial.bytes / 1000


def _draw_curve(plot: "Axes", trials: Sequence[Trial], cost: Callable[[Trial], float], style: str, label: str) -> None:
    """Draws PRDN against cost on a logarithmic axis, which cannot show an exact recovery."""
    shown = [trial for trial in trials if trial.prdn > 0]
    plot.semilogy([cost(trial) for trial in shown], [trial.prdn for trial in shown], style, label=label)


def draw_sweep(
    output: Output,
    title: str,
    trials: Sequence[Trial],
    bounded: Sequence[Trial],
    rival: Sequence[Trial],
    winner: Trial,
    target_prdn: float,
) -> None:
    """Draws each scheme's error against its conversions, and below against its bytes.

    Beside each are the slower ADC and, for bytes, every point rounded and that scheme rounded. A star is the advice.
    """
    schemes = list(dict.fromkeys(trial.scheme for trial in trials)) or [rival[0].scheme]
    methods = list(dict.fromkeys(trial.method for trial in trials))
    every_point = sorted((trial for trial in bounded if trial.ratio == 1 and trial.max_error), key=_kilobytes)
    costs = {"conversions (%)": _percent_converted, "capture (kB)": _kilobytes}
    size = (1.5 + 2.8 * len(schemes), 6.4)
    with picture(output, len(costs), len(schemes), size, title, sharey=True, sharex="row") as axes:
        for row, (cost_name, cost) in zip(axes, costs.items(), strict=True):
            for plot, scheme in zip(row, schemes, strict=True):
                for method in methods:
                    curve = [trial for trial in trials if trial.scheme == scheme and trial.method == method]
                    _draw_curve(plot, curve, cost, ".-", method)
                _draw_curve(plot, rival, cost, "k:", "slower ADC")
                if cost is _kilobytes:
                    rounded = [trial for trial in bounded if trial.scheme == scheme and trial.ratio < 1]
                    _draw_curve(plot, every_point, cost, "k.-", "every point, rounded")
                    _draw_curve(plot, rounded, cost, "kx", "thinned and rounded")
                is_shown = winner.scheme in (scheme, SLOWER_ADC) or winner.ratio == 1
                stars = [winner] if is_shown and winner.prdn > 0 else []
                plot.plot([*map(cost, stars)], [star.prdn for star in stars], "r*", markersize=13, label="advice")
                plot.axhline(target_prdn, color=GREY, ls="--", label="target")
                plot.set_xlabel(cost_name)
            row[0].set_ylabel("PRDN of the worst channel (%)")
        for plot, scheme in zip(axes[0], schemes, strict=True):
            plot.set_title(scheme)
        axes[0][0].figure.legend(*axes[1][0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
