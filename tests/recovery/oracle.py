"""The part of `auto` that is in csrc/auto, in plain NumPy. The kernels that it calls have their own twins."""

from math import comb

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, minimum_filter1d, uniform_filter1d
from scipy.special import softmax
from scipy.stats import gmean

from subnyq.recovery import blocks as cutting
from subnyq.recovery import native
from subnyq.recovery.blocks import usual_steps
from subnyq.recovery.interpolation import bridge_variances

LEVEL, CUBIC, REFERENCE, LOWPASS = range(4)
SEGMENT = 32
TINY = 1e-25


def running_mean(powers, width):
    return np.abs(uniform_filter1d(powers, width))


def nearby(sums):
    taps = np.exp(-0.5 * (np.arange(-9, 10) / 3) ** 2)
    return taps.sum() * gaussian_filter1d(sums, 3, axis=0, radius=9)


def edge_power(values):
    order = min(8, (len(values) - 1) // 2 * 2)
    return np.pad(np.diff(values, order) ** 2 / comb(2 * order, order), order // 2, "edge")


def schedule(kept, values):
    """The mean step, the coherence, the uniformity, and how far the spectrum has fallen."""
    steps = usual_steps(kept)
    coherence = np.abs(np.exp(2j * np.pi * steps / steps.mean()).mean()) ** 2
    return steps.mean(), coherence, coherence**8, max(1 - edge_power(values).mean() / values.var(), 0)


def hidden_noise(kept, values, errors, passed_on=1):
    steps = np.diff(kept).astype(float)
    blindness = 1 - np.mean(steps <= running_mean(steps, 33) / 2) / 0.08
    if blindness <= 0 or len(kept) <= 33:
        return np.zeros(len(kept))
    powers = []
    for order in (8, 16):
        points = np.lib.stride_tricks.sliding_window_view(kept, order + 1).astype(float)
        weights = 1 / np.prod(points[:, :, None] - points[:, None] + np.eye(order + 1), axis=2)
        differences = values
        for lower in range(1, order + 1):
            differences = np.diff(differences) / (kept[lower:] - kept[:-lower])
        powers.append(np.pad(differences**2 / np.sum(weights**2, axis=1), order // 2, "edge"))
    flatness = np.minimum(running_mean(powers[1], 129) / (running_mean(powers[0], 129) + TINY), 1) ** 3
    return blindness * flatness * np.minimum(passed_on * running_mean(powers[1], 33), running_mean(errors**2, 33))


class Spectra:
    """Powers (bands, count) over half a circle, for blocks of so many samples, and a sample of those to learn from."""

    def __init__(self, samples, held, in_a_block, overlap, corners, orders):
        kept = np.flatnonzero(~np.isnan(samples))
        self.blocks = cutting.of_samples(samples[None], in_a_block, overlap=overlap)
        drawn, times = cutting.draw(cutting.importance(self.blocks), 1920 // in_a_block)
        starts, spans = self.blocks.starts[drawn], self.blocks.spans[drawn]
        self.training = native.Blocks(np.where(held, np.nan, samples)[None], self.blocks.size, starts, spans=spans)
        self.weights = np.sqrt(times)
        self.freedom = np.maximum(cutting.freedom(self.training), 1)
        self.size = self.blocks.size
        self.circle = 2 ** int(np.ceil(np.log2(3 * self.size)))
        self.window = np.sinc(np.arange(self.size) / self.circle)[:, None]
        self.span = self.blocks.spans.mean()
        self.rate = min(in_a_block, len(kept)) / self.span
        frequency = fft.rfftfreq(self.circle)[:, None]
        self.power = (1 + (frequency / (self.rate * corners)) ** 2 / orders) ** -orders
        self.power /= fft.irfft(self.power, axis=0)[0]
        _, coherence, _, fallen = schedule(kept, samples[kept])
        self.stop_band = (1 + (2 * frequency / self.rate) ** 16) ** -(fallen * coherence)

    def by_lag(self, power, nugget):
        lags = fft.irfft(power, axis=0)[: self.size]
        return lags / lags[0] * self.window + nugget * np.eye(self.size, 1)

    def priors(self, power, nugget):
        lags = self.by_lag(power, nugget) + 30
        time = np.arange(self.size, dtype=np.int32)
        return native.Priors(np.vstack([lags[:0:-1], lags]), time, time[::-1], np.zeros(lags.shape))

    def evidence(self, priors):
        """Each training block's log determinant, likeliest scale and log likelihood."""
        misfit, log_determinant = native.evidence(self.training, priors)
        scale = misfit / self.freedom + 1e-14
        return log_determinant, scale, -(log_determinant + self.freedom * np.log(scale)) / 2

    def improve(self, gradient, cells):
        bands = [2 * fft.rfft(half * self.window, self.circle, axis=0).real * self.power for half in gradient]
        deviation = cells * self.circle / self.span
        radius = int(min(3 * deviation, self.circle / 2))
        explained, expected = gaussian_filter1d(bands, deviation, axis=1, mode="mirror", radius=radius)
        self.power *= np.clip(explained / np.maximum(expected, 1e-14 * expected.max()), 0.1, 10)


def smooth(samples, held):
    s = Spectra(samples, held, 20, 1 / 2, np.geomspace(0.02, 0.5, 8), np.arange(1.0, 9))
    s.power[:, 4] += 0.005
    s.power *= s.stop_band
    for _ in range(3):
        priors = s.priors(s.power, 1e-10)
        _, scale, log_likelihood = s.evidence(priors)
        gradient = native.gradient(s.training, priors, softmax(log_likelihood, axis=1) * s.weights[:, None], scale)
        s.improve([half[s.size - 1 :] for half in gradient], cells=1)
    priors = s.priors(s.power, 1e-10)
    log_determinant, scale, _ = s.evidence(priors)
    typical = np.average(np.log(scale), axis=0, weights=s.weights)
    shares, scales = np.ones(8), np.exp(typical)
    for _ in range(3):
        cost = log_determinant + s.freedom * np.log(scales) + (s.freedom + 1) * np.log1p(s.freedom * scale / scales)
        responsibility = softmax(np.log(shares) - cost / 2, axis=1)
        shares = s.weights @ responsibility + 1
        scales = np.exp((s.weights @ (responsibility * np.log(scale)) + typical) / shares)
    return native.posterior(s.blocks, native.Mixture([priors], 1, scales, shares))[:, 0]


def lowpass(samples, held):
    s = Spectra(samples, held, 40, 1 / 3, np.array([0.13]), np.array([8.0]))
    s.power *= s.stop_band
    for _ in range(3):
        s.improve(native.lag_sums(s.training, s.by_lag(s.power, 1e-8).T, 30, s.weights).transpose(0, 2, 1), cells=2)
    floors = s.power[min(round(s.circle * s.rate / 2), len(s.power) - 1)] * np.append(0, 3.0 ** -np.arange(7))
    candidates = np.maximum(s.power - floors / s.rate, 0) + floors
    log_likelihood = s.evidence(s.priors(candidates, 1e-8))[2]
    gains = (log_likelihood - log_likelihood[:, :1]) * s.weights[:, None]
    best = np.argmax(gains.sum(axis=0) - np.sqrt(len(gains)) * gains.std(axis=0))
    return native.krige(s.blocks, s.by_lag(candidates[:, [best]], 1e-8).T, 30)[:, 0]


def portmanteau(sums, squares):
    return (sums @ sums - squares.sum()) / np.sqrt(2 * squares @ squares + TINY)


def misfit(samples, mean):
    """The errors' RMS, and their autocorrelation overall and in runs."""
    kept = np.flatnonzero(~np.isnan(samples))
    errors = (samples - mean)[kept]
    count = min(96, len(kept))
    points, runs = (each[: len(kept) // count * count].reshape(-1, count) for each in (kept, errors))
    first, second = np.triu_indices(count, 2)
    overall = np.zeros((2, len(samples)))
    local = 0
    for run, times in zip(
        *cutting.draw(np.sqrt((np.sum(runs**2, axis=1) + TINY) * np.ptp(points, axis=1)), 16), strict=True
    ):
        scaled = runs[run] / np.sqrt(running_mean(runs[run] ** 2, 17) + TINY)
        lags, products = points[run, second] - points[run, first], scaled[first] * scaled[second]
        own, distant = (
            np.array([np.bincount(lags, is_used * products**power, len(samples)) for power in (1, 2)])
            for is_used in (second - first < 32, (second - first < 32) & (second - first >= 5))
        )
        overall += distant
        local += portmanteau(*own) * times / 16
    return np.sqrt(np.mean(errors**2)), portmanteau(*overall), local


def optimism_of(errors, held):
    sizes = np.abs(errors)
    sizes /= np.sqrt(running_mean(sizes[REFERENCE:].sum(axis=0), 33)) + TINY
    tested = (sizes[:, held] + TINY) / (sizes[:, ~held].mean(axis=1, keepdims=True) + TINY)
    means = tested.mean(axis=1)
    shapes = tested / means[:, None]
    control = np.sum((shapes[:REFERENCE] - shapes[REFERENCE]) ** 2, axis=1).argmin()
    return max(means[REFERENCE] / means[control], 1) * np.maximum(means[REFERENCE:] / means[REFERENCE], 1)


def without_leak(fitted, values, optimism):
    shared = (fitted @ values / (values @ values + TINY)).clip(-1, 1)
    changed = fitted + ((optimism - 1) * shared**2 - 2 * np.minimum(shared, 0))[:, None] * values
    return changed * (np.abs(fitted).sum(axis=1) / (np.abs(changed).sum(axis=1) + TINY))[:, None]


def honest_errors(errors, values, held):
    if held.sum() > 1:
        optimism = optimism_of(errors, held)
        errors[REFERENCE:, ~held] = without_leak(optimism[:, None] * errors[REFERENCE:, ~held], values[~held], optimism)
    return errors


def effective_samples(squares, fourth_powers, count):
    return np.minimum(3 * squares**2 / (fourth_powers + TINY**4), count)


def on_simplex(products, excess, count, moments, prior, penalty):
    root = np.sqrt(np.maximum(excess, 0))
    gram = (products + np.outer(root, root)) * effective_samples(*moments, count) / (moments[0] + TINY)
    gram += np.diag(1e-9 * np.diag(gram) + penalty)
    active = np.arange(len(prior))
    while True:
        drawn, level = np.linalg.solve(gram[np.ix_(active, active)], np.c_[penalty * prior[active], active >= 0]).T
        weights = drawn + level * (1 - drawn.sum()) / level.sum()
        if (weights >= 0).all():
            return np.bincount(active, weights, len(prior))
        active = active[weights >= 0]


def transfer_of(between, left_out, missing):
    return np.minimum((between + TINY) / (left_out + TINY), missing)


def emphasis_of(least):
    return (least + (0.1 * np.sqrt(least).mean()) ** 2 + TINY) ** -0.5


def lead_of(norms):
    overall = norms[:, REFERENCE].sum() / norms.sum(axis=0)
    usual = gmean(norms[:, [REFERENCE]] / norms)
    usual[: LOWPASS + 1] = 1
    return np.max([overall, usual], axis=0).clip(1)


def overall_penalty(likeness):
    return min(4 / likeness**3, 100)


def excess_of(departs, allowed):
    excess = departs - allowed
    excess[[LEVEL, REFERENCE]] = 0
    return excess


def local_weights(totals, overall):
    return np.array([on_simplex(*own, overall, 100) for own in zip(*map(nearby, totals), strict=True)])


def weigh(estimates, errors, kept, segment_of, uniformity, aliases_known, lead_power):
    """The weights (segments, estimates)."""
    firsts = np.arange(0, len(kept), SEGMENT)
    counts = np.diff(firsts, append=len(kept)).astype(float)
    points = np.bincount(segment_of) - counts

    def at_and_between(values):
        at = np.add.reduceat(values[..., kept], firsts, axis=-1)
        return at, np.add.reduceat(values, np.append(0, kept[firsts[1:]]), axis=-1) - at

    def moments(weights):
        squares = (weights @ errors) ** 2 * (transfer * emphasis)[segment_of[kept]]
        return np.add.reduceat(np.c_[squares, squares**2], firsts)

    left_out, between = at_and_between(estimates[REFERENCE, 1])
    missing = np.maximum(points, 0.5) / counts
    transfer = transfer_of(np.maximum(between, 0), left_out, missing)
    products = np.add.reduceat(errors.T[:, :, None] * errors.T[:, None], firsts)
    squares = np.einsum("see->se", products)
    least = transfer * squares.min(axis=1)
    emphasis = emphasis_of(least)
    lead = lead_of(np.sqrt(squares) + TINY)
    departed, departs = at_and_between((estimates[:, 0] - estimates[REFERENCE, 0]) ** 2)
    allowed = np.maximum(between, 0) + 0.5 * transfer * departed * lead[:, None] ** (lead_power * (1 - uniformity))
    excess = excess_of(departs, allowed * (1 - uniformity * aliases_known))

    totals = products * (transfer * emphasis)[:, None, None], (excess * emphasis).T, counts
    best = np.einsum("see->e", totals[0]).argmin()
    likeness = np.average(transfer / missing, weights=least * emphasis + TINY)
    prior = np.isin(np.arange(len(errors)), [LEVEL, REFERENCE, LOWPASS]) / 3
    whole = [each.sum(axis=0) for each in (*totals, moments(np.eye(len(errors))[best]))]
    overall = on_simplex(*whole, prior, overall_penalty(likeness))
    return local_weights((*totals, moments(overall)), overall)


def calibrated(variance, errors, kept, step_of):
    segment_of = step_of // SEGMENT
    ratios = errors**2 / variance[kept]
    weights = variance[kept] ** -0.5
    counts = np.bincount(segment_of[kept]).astype(float)
    sums = (
        counts
        * np.bincount(segment_of[kept], weights * np.minimum(ratios, 30))
        / np.bincount(segment_of[kept], weights)
    )
    overall = (sums.sum() + SEGMENT) / (len(kept) + SEGMENT)
    factors = (nearby(sums) + SEGMENT * overall) / (nearby(counts) + SEGMENT)
    logs = np.log(variance)
    logs[kept] = 0
    typical = np.exp(np.bincount(segment_of, logs) / np.maximum(np.bincount(segment_of) - counts, 1))
    outliers = np.maximum(ratios, np.append(ratios[1:], 0)) / 4
    return np.maximum(variance, typical[segment_of]) * np.maximum(factors[segment_of], outliers[step_of])


def to_interpolation(mean, variance, cubic, cubic_errors, kept, step_of):
    points = np.bincount(step_of)
    means = np.convolve(np.pad((cubic_errors / bridge_variances(kept)) ** 2, (8, 9), "edge"), np.ones(8) / 8, "valid")
    before, after = (np.array([means[first:][: len(kept)], means[first + 1 :][: len(kept)]]) for first in (0, 9))
    quieter = np.where(after[1] <= before[0], after, before)
    own = (np.bincount(step_of, np.where(np.isin(np.arange(len(mean)), kept), 0, variance))) / np.maximum(points - 1, 1)
    start, end = (own**2 / (own**2 + (50 * quieter * (points / 2) ** 2 + TINY) ** 2))[:, step_of]
    share = start + (end - start) * np.maximum(np.arange(len(mean)) - kept[step_of], 0) / points[step_of]
    departure = mean - cubic[0]
    return mean - share * departure, variance + share * (
        np.minimum(cubic[1] - variance, 0) + (1 - share) * departure**2
    )


def to_range(mean, values, segment_of):
    firsts = np.arange(0, len(values), SEGMENT)
    low = minimum_filter1d(np.minimum.reduceat(values, firsts), 17)[segment_of]
    high = maximum_filter1d(np.maximum.reduceat(values, firsts), 17)[segment_of]
    return np.clip(mean, low - 0.15 * (high - low), high + 0.15 * (high - low))


def combine(samples, held, estimates, *, aliases_known, lead_power):
    kept = np.flatnonzero(~np.isnan(samples))
    values = samples[kept]
    step_of = np.maximum(np.searchsorted(kept, np.arange(len(samples)), "right") - 1, 0)
    segment_of = step_of // SEGMENT
    mean_step, _, uniformity, _ = schedule(kept, values)
    errors = honest_errors(values - estimates[:, 0, kept], values, held[kept])
    weights = weigh(estimates, errors, kept, segment_of, uniformity, aliases_known, lead_power)
    weights = weights[segment_of].T
    mean = np.sum(weights * estimates[:, 0], axis=0)
    variance = np.sum(weights * np.sqrt(estimates[:, 1]), axis=0) ** 2 + TINY
    combined_errors = np.sum(weights[:, kept] * errors, axis=0)
    variance = calibrated(variance, combined_errors, kept, step_of)
    mean, variance = to_interpolation(mean, variance, estimates[CUBIC], errors[CUBIC], kept, step_of)
    mean = to_range(mean, values, segment_of)
    if not aliases_known:
        aliases = uniformity * min(mean_step - 1, 1) * running_mean(edge_power(values), 17)
        variance = np.maximum(variance, np.maximum(aliases, hidden_noise(kept, values, combined_errors, 1.5))[step_of])
    mean[kept] = values
    variance[kept] = 0
    return np.array([mean, variance])
