"""Reads a text table or a workbook as a signal: settles its rate, and puts its rows on that grid."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from subnyq.formats import timebase
from subnyq.formats.clocks import Clock
from subnyq.formats.counters import Counter
from subnyq.formats.instruments import makers
from subnyq.formats.libraries import of_one_rate
from subnyq.formats.options import ReadOptions
from subnyq.formats.tables import channels, reading, strict, times
from subnyq.formats.tables.channels import Channels
from subnyq.formats.tables.roles import Roles
from subnyq.formats.tables.table import StatedRate, Table
from subnyq.model.signal import Signal, select
from subnyq.support.errors import SubnyqError, warn


def _at_one_rate(path: Path, found: Channels, options: ReadOptions) -> tuple[Channels, float | None]:
    """Returns the rows of the chosen channels, and the rate that their columns state, if they state one.

    The slower columns of a table of several rates end sooner, and its times and counters are of no use.
    """
    rates = [column.rate for column in found.roles.signals]
    if not any(rates):
        return found, None
    chosen = of_one_rate(path, found.labels, rates, options)
    if len(set(rates)) > 1:
        has_samples = ~np.isnan(found.data[:, chosen]).all(axis=1)
        length = len(has_samples) - int(np.argmax(has_samples[::-1]))
        timed_markers = [column for column in found.roles.markers if column.rate]
        found = Channels(Roles(found.roles.signals, markers=timed_markers), found.data[:length])
    return found, rates[chosen[0]]


def _usable_clock(path: Path, roles: Roles, stated: StatedRate, options: ReadOptions) -> Clock | None:
    """Returns the table's clock. Times that cannot be read are ignored with a warning if the rate is known."""
    known_rates = list(stated.words) or [options.rate or 0]
    try:
        return times.best_clock(path, roles.times, options.time_unit, known_rates)
    except SubnyqError:
        if not any(known_rates):
            raise
    rate = options.rate or known_rates[0]
    warn(f"{path} has times that cannot be used, which were ignored in favour of {rate:g} Hz")
    return None


def _trusted_counter(path: Path, roles: Roles, *, alone: bool) -> Counter | None:
    """Returns the counter, unless other packets share it. If it is `alone`, no times can make up for its faults."""
    counter = roles.counter
    if counter is None:
        return None
    if counter.is_shared:
        if alone:
            warn(f"{roles.counter_name!r} in {path} skips evenly, as if other packets share it, so no row is missing")
        return None
    if counter.resets and alone:
        warn(f"{roles.counter_name!r} in {path} starts again {counter.resets} time(s); rows may be missing there")
    return counter


def _chosen_rate(path: Path, stated: StatedRate, clock: Clock | None, measured: float, options: ReadOptions) -> float:
    """Returns the table's rate, and notes where it came from. `measured` is the rate by the times, or 0.

    One plainly stated rate must agree with the times. Any other statement counts only if it does.
    """
    words = stated.words
    evidence = measured or options.rate
    if evidence and (len(words) > 1 or not stated.is_plain):
        words = {rate: text for rate, text in words.items() if rate and abs(evidence / rate - 1) <= timebase.AGREE}
    elif len(words) > 1:
        raise SubnyqError(f"{path} states several rates ({'; '.join(words.values())}); choose with `rate`")
    stated_rate = next(iter(words), None)
    if stated_rate:
        options.account.rate_from = f"the header's {words[stated_rate]!r}"
    elif clock:
        options.account.rate_from = f"the times in {clock.name!r}"
    return timebase.agreed(path, stated_rate, measured, options)


def _to_signal(path: Path, table: Table, options: ReadOptions) -> Signal:
    """Puts a table's rows on a grid, by its times or its counter if it has those."""
    found = channels.of_table(path, table, options)
    found, column_rate = _at_one_rate(path, found, options)
    stated = StatedRate({column_rate: f"{column_rate:.9g} Hz"}) if column_rate else table.rate
    if stated.unclear and not (options.rate or found.roles.times):
        raise SubnyqError(f"{path} has {stated.unclear}; give the rate with `rate`")
    clock = _usable_clock(path, found.roles, stated, options)
    counter = _trusted_counter(path, found.roles, alone=clock is None)
    if clock is None:
        measured = 0.0
        positions = counter.positions if counter else np.arange(len(found.data))
        data = timebase.place(path, found.data, positions)
    else:
        clock = replace(clock, counter=counter, left_out=found.event_rows(clock.seconds))
        first_stated = next(iter(stated.words), None)
        measured, positions, data = timebase.on_grid(path, clock, found.data, options, first_stated)
    rate = _chosen_rate(path, stated, clock, measured, options)
    signal = Signal(
        data,
        rate,
        labels=found.labels,
        units=found.units,
        markers=found.markers(positions, rate) + found.clipped_spans(positions, rate),
        start=clock.start if clock and clock.start else table.start,
    )
    return makers.finish(signal, table.preamble)


def read(path: Path, options: ReadOptions) -> Signal:
    """Reads a table as a signal: by its sidecar if subnyq wrote it, and otherwise by what it shows."""
    ours = strict.read(path, options)
    if ours:
        return ours
    signal = _to_signal(path, reading.read_samples(path, options), options)
    return strict.with_what_still_holds(path, signal)


def _selected(signal: Signal, options: ReadOptions) -> Signal:
    return select(signal, options.channels) if options.channels else signal


def read_timed(path: Path, options: ReadOptions) -> tuple[np.ndarray, Signal] | None:
    """Returns each row's time in seconds, (rows,), and the rows as a Signal at `options.rate`, not put on a grid.

    Returns None if the table has no times that say when its rows were sampled.
    """
    ours = strict.read(path, options)
    if ours:
        seconds = np.arange(len(ours.data)) / ours.rate
        return seconds, replace(_selected(ours, options), rate=options.rate or ours.rate)
    table = reading.read_samples(path, options)
    found = channels.of_table(path, table, options)
    try:
        clock = times.best_clock(path, found.roles.times, options.time_unit)
    except SubnyqError:
        return None
    if clock is None or options.rate is None:
        return None
    left_out = found.event_rows(clock.seconds) | timebase.repeats(clock.seconds, found.data)
    sampled = timebase.sample_times(path, replace(clock, counter=found.roles.counter, left_out=left_out))
    if sampled is None:
        return None
    if 0 <= clock.origin <= 0.1 * sampled[-1]:  # times that start near zero keep it as their origin
        sampled = sampled + clock.origin
    signal = Signal(
        found.data[~left_out],
        options.rate,
        labels=found.labels,
        units=found.units,
        markers=found.markers(sampled, rate=1) + found.clipped_spans(sampled * options.rate, options.rate),
        start=clock.start or table.start,
    )
    return sampled[~left_out], _selected(strict.with_what_still_holds(path, signal), options)
