"""A recording for a person at a terminal: Ctrl-C, typed markers, a status line and a summary."""

import contextlib
import os
import signal
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from subnyq.cli import flags, keyboard, output
from subnyq.support.errors import SubnyqError

if TYPE_CHECKING:
    from subnyq.live.acquisition import Recorded
    from subnyq.live.board import Board

_MOST_SPANS = 5


def _stop_signals() -> list[int]:
    """Lists the signals that end a recording cleanly."""
    numbers: list[int] = [signal.SIGINT, signal.SIGTERM]
    # A closed terminal sends SIGHUP, and on Windows Ctrl-Break sends SIGBREAK. One that is ignored stays so.
    for name in ("SIGHUP", "SIGBREAK"):
        number = getattr(signal, name, None)
        if number is not None and signal.getsignal(number) != signal.SIG_IGN:
            numbers.append(number)
    return numbers


@contextlib.contextmanager
def _stopping_on_signals(board: "Board") -> Iterator[None]:
    """Makes Ctrl-C and its like stop the board's recording. Before that has begun, they interrupt the program."""

    def stop(*_: object) -> None:
        if board.recorded is None:
            raise KeyboardInterrupt
        board.stop()

    previous = {}
    for number in _stop_signals():
        previous[number] = signal.signal(number, stop)
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _sample_count(recorded: "Recorded") -> float:
    return recorded.length * recorded.ratio * recorded.channels


def _print_decision(decision: Any) -> None:
    output.show(f"{decision.start_s:.2f} s: {decision.state} (score {decision.score:.2f})")


def _print_budget_ran_out(spans: list[tuple[float, float]]) -> None:
    """Prints where the adaptive rule ran out of conversions. Each span is a start and a duration, in seconds."""
    total_s = sum(duration for _, duration in spans)
    listed = ", ".join(f"{start:.2f} to {start + duration:.2f} s" for start, duration in spans[:_MOST_SPANS])
    if len(spans) > _MOST_SPANS:
        listed += f" and {len(spans) - _MOST_SPANS} more, which subnyq info lists"
    output.show(
        f"The budget ran out for {total_s:.3g} s: {listed}. "
        "There the rule wanted more conversions; a higher --ratio allows them."
    )


def _print_summary(recorded: "Recorded") -> None:
    seconds = recorded.length / recorded.rate
    bits_a_sample = 8 * recorded.wire_bytes / max(_sample_count(recorded), 1)
    output.show(
        f"Wrote {recorded.path}: {seconds:.6g} s of {recorded.channels} channel(s) at {recorded.ratio:.1%} of "
        f"{recorded.rate:g} Hz, {recorded.scheme}, {recorded.lost_frames} lost frames, "
        f"{bits_a_sample:.1f} bits a sample on the wire ({recorded.source})."
    )
    if recorded.snapshots:
        output.show(f"That is the last of {len(recorded.snapshots)} snapshot(s), from {recorded.snapshots[0]} on.")
    output.print_bound(recorded.max_error, recorded.units, is_every_point=recorded.ratio == 1)
    if recorded.budget_ran_out:
        _print_budget_ran_out(recorded.budget_ran_out)
    if recorded.recovered:
        output.print_recovered(recorded.recovered)


def _status_line(recorded: "Recorded", points: int, elapsed_s: float) -> str:
    """Describes a recording that has reached so many grid points, some of which the board may not have sent yet."""
    samples_a_second = points * recorded.ratio * recorded.channels / max(elapsed_s, 0.1)
    seconds = points / recorded.rate
    return f"{seconds:.1f} s, {samples_a_second:.0f} samples/s, {recorded.lost_frames} lost frames"


def record(board: "Board", path: os.PathLike[str], **options: Any) -> "Recorded":
    """Records as `Board.record` does, with a status line and typed markers, and prints a summary."""
    began: float | None = None
    after_the_samples = "waiting for the next snapshot" if options.get("interval") else "repacking"

    def mark(line: str) -> None:
        with contextlib.suppress(SubnyqError):  # the recording has ended
            board.mark(line or "key")

    with _stopping_on_signals(board), output.progress("starting") as advance, contextlib.ExitStack() as stack:

        def show_progress(done: int, total: int | None) -> None:
            nonlocal began
            so_far = board.recorded
            assert so_far is not None
            if began is None:
                began = time.monotonic()
                output.say_why_jittered(flags.translated(so_far.scheme_reason or ""))
                stack.enter_context(keyboard.listening(mark))
            status = _status_line(so_far, done, time.monotonic() - began)
            advance(done, total, after_the_samples if board.has_finished else status)

        recorded = board.record(path, progress=show_progress, on_decision=_print_decision, **options)
    _print_summary(recorded)
    return recorded
