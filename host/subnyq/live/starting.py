"""Starts a recording: reserves its files, configures the board, and sets up the followers that the options ask for."""

import os
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from subnyq import formats
from subnyq.board.session import Connection, Session, prepare
from subnyq.capture.growing import GrowingFile
from subnyq.capture.writer import Writer
from subnyq.live import followers
from subnyq.live.acquisition import Followers, Run
from subnyq.live.options import RecordOptions, load_inputs
from subnyq.recovery.options import RecoveryOptions
from subnyq.support.errors import SubnyqError
from subnyq.support.outputs import Outputs
from subnyq.support.paths import check_capture_name

if TYPE_CHECKING:
    from subnyq.tcd.probe import Probe


def check_probe_frequency(hz: float) -> None:
    """Refuses a frequency that no Doppler probe has."""
    from subnyq.tcd.probe import Probe

    Probe(hz)


def _doppler_probe(session: Session, options: RecordOptions) -> "Probe | None":
    """Returns the probe with which live outputs turn Doppler audio into speeds, or None for any other sensor."""
    if session.sensor.doppler is None:
        if options.probe or options.angle:
            raise SubnyqError("`probe` and `angle` are for Doppler audio; choose a Doppler `preset`, or leave them out")
        return None

    from subnyq.tcd.probe import Probe

    header = session.header
    probe = Probe(hz=header.carrier, angle_deg=options.angle, iq=session.sensor.doppler == "iq")
    probe.check(header.rate, len(header.channels), hz_parameter="probe")
    return probe


def _live_followers(session: Session, name: str, options: RecordOptions, recovery: RecoveryOptions) -> Followers:
    """Sets up the health check and each live output. `name` is that of the capture's file."""
    chosen = Followers()
    chosen.live.append(followers.health(chosen.budget_ran_out))
    if not options.has_live_output:
        return chosen

    def on_decision(decision: Any) -> None:
        chosen.decisions.append(decision)
        if options.on_decision:
            options.on_decision(decision)

    probe = _doppler_probe(session, options)
    if options.classifier:
        decide = followers.decisions(session.header, options.classifier, options.every, recovery, probe, on_decision)
        chosen.live.append(decide)
    if options.lsl:
        chosen.live += followers.lsl(session, name, recovery, probe)
    if options.live:
        chosen.live.append(followers.window(session, recovery, probe))
    return chosen


def start(
    path: str | os.PathLike[str],
    options: RecordOptions,
    connection: Connection,
    *,
    played_file: Path | None,
    streamed: bool,
) -> tuple[Run, RecoveryOptions]:
    """Starts recording into `path`, and returns the run with the options by which to recover it.

    Every refusal comes before any file is touched. No output may replace `played_file`, which a virtual board plays.
    `streamed` says that the caller will follow the capture itself.
    """
    check_capture_name(Path(path))
    inputs = load_inputs(options, connection.played)
    with ExitStack() as stack:
        outputs = stack.enter_context(Outputs(options.force, [played_file, *options.input_files]))
        capture = outputs.reserve(path)
        recovery_file = formats.reserve(outputs, options.recover) if options.recover else None

        watched = streamed or options.has_live_output
        session = prepare(stack, inputs.options, replace(connection, played=inputs.played), watched=watched)
        if options.probe is not None:
            check_probe_frequency(options.probe)
            session = replace(session, header=replace(session.header, carrier=float(options.probe)))
        recovery = options.recovery_options(session.header.rate)
        options.warn_of_unused(streamed=streamed)

        chosen = _live_followers(session, capture.path.name, options, recovery)
        if recovery_file:
            chosen.recovery = followers.recovery(recovery_file, recovery)
        file = stack.enter_context(closing(GrowingFile(capture)))
        writer = Writer(file, session.header, attachment=inputs.attachment)
        return Run(stack, session, file, writer, chosen), recovery
