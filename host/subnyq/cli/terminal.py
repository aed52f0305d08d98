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


@contextlib.contextmanager
def _stopping_on_signals(board: "Board") -> Iterator[None]:
    def stop(*_: object) -> None:
        if board.recorded is None:
            raise KeyboardInterrupt
        board.stop()

    # A closed terminal sends SIGHUP, and on Windows Ctrl-Break sends SIGBREAK. One that is ignored stays so.
    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
    heeded = [n for n in numbers if n in (signal.SIGINT, signal.SIGTERM) or signal.getsignal(n) != signal.SIG_IGN]
    previous = {number: signal.signal(number, stop) for number in heeded}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _samples(recorded: "Recorded") -> float:
    return recorded.length * recorded.ratio * recorded.channels


def _print_decision(decision: Any) -> None:
    output.show(f"{decision.start_s:.2f} s: {decision.state} (score {decision.score:.2f})")


def _print_shortages(spans: list[tuple[float, float]]) -> None:
    shown = ", ".join(f"{start:.2f} to {start + duration:.2f} s" for start, duration in spans[:_MOST_SPANS])
    more = f" and {len(spans) - _MOST_SPANS} more, which subnyq info lists" * (len(spans) > _MOST_SPANS)
    output.show(
        f"The budget ran out for {sum(duration for _, duration in spans):.3g} s: {shown}{more}. "
        "There the rule wanted more conversions; a higher --ratio allows them."
    )


def record(board: "Board", path: os.PathLike[str], **options: Any) -> "Recorded":
    began = None

    def mark(line: str) -> None:
        with contextlib.suppress(SubnyqError):  # the recording has ended
            board.mark(line or "key")

    def show(done: int, total: int | None) -> None:
        nonlocal began
        if began is None:
            began = time.monotonic()
            if board.recorded:
                output.say_why_jittered(flags.translated(board.recorded.scheme_reason or ""))
            stack.enter_context(keyboard.listening(mark))
        if now := board.recorded:
            arriving = _samples(now) / max(time.monotonic() - began, 0.1)
            advance(done, total, f"{done / now.rate:.1f} s, {arriving:.0f} samples/s, {now.lost_frames} lost frames")

    with _stopping_on_signals(board), output.progress("starting") as advance, contextlib.ExitStack() as stack:
        done = board.record(path, progress=show, on_decision=_print_decision, **options)
    output.show(
        f"Wrote {done.path}: {done.length / done.rate:.6g} s of {done.channels} channel(s) at {done.ratio:.1%} of "
        f"{done.rate:g} Hz, {done.scheme}, {done.lost_frames} lost frames, "
        f"{8 * done.wire_bytes / max(_samples(done), 1):.1f} bits a sample on the wire ({done.source})."
    )
    if done.budget_ran_out:
        _print_shortages(done.budget_ran_out)
    if done.recovered:
        output.print_recovered(done.recovered)
    return done
