from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option, Typer

from subnyq.cli import options, output
from subnyq.errors import SubnyqError, warn

if TYPE_CHECKING:
    from subnyq.files.snq import Capture
    from subnyq.signal import Signal

app = Typer(
    help="Transcranial Doppler: envelope, features, brain-computer interface.\n\n\b\nExample:\n  subnyq tcd features "
    "rest.exp"
)
Source = Annotated[Path, Argument(metavar="INPUT", help="A recording or a capture.")]
Trigger = Annotated[str | None, Option(help="A channel whose pulses, or whose codes, are the markers.")]
Events = Annotated[Path | None, Option(help="A file with a time in seconds and a name on each line.")]


def _with_markers(
    source: Path, reading: options.Reading, trigger: str | None, events: Path | None, belt: str | None = None
) -> tuple["Signal", Any]:
    """The velocity channels with their markers, and the respiration belt's samples."""
    from subnyq.files import instruments
    from subnyq.files.events import read_events
    from subnyq.signal import GAP, find_channels, select

    aside, wanted = [name for name in (trigger, belt) if name], reading.given["channels"]
    whole = reading.load(source, channels=wanted and wanted + aside)
    places = list(range(len(wanted), len(whole.labels))) if wanted else find_channels(whole.labels, aside)
    markers, gaps = whole.markers, [marker for marker in whole.markers if marker.text == GAP]
    if events:
        markers = read_events(events) + gaps
    elif trigger:
        markers = instruments.line_markers(whole.data[:, places[0]], whole.rate, trigger) + gaps
    velocities = select(whole, [at for at in range(len(whole.labels)) if at not in places])
    return replace(velocities, markers=markers), whole.data[:, places[-1]] if belt else None


@app.command()
@options.reads_files
def envelope(
    reading: options.Reading,
    source: Source,
    target: Annotated[
        Path | None, Option("-o", "--output", "--csv", help="Write the envelope, as CSV or any other format.")
    ] = None,
    probe: Annotated[float, Option("--probe-frequency", "--probe", metavar="HZ", help="The probe's frequency.")] = 2e6,
    angle: Annotated[float, Option(metavar="DEGREES", help="Between the beam and the flow.")] = 0,
    iq: Annotated[bool, Option("--iq", help="Each pair of channels is I and Q.")] = False,
    wall: Annotated[float, Option(metavar="HZ", help="Cut-off of the wall filter.")] = 100,
    plot: options.Plot = None,
    as_json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Trace the maximum velocity in raw Doppler audio or I/Q.

    \b
    Example:
      subnyq tcd envelope doppler.wav --probe 2e6 --angle 20 -o envelope.csv --plot envelope.png
    """
    from subnyq import files
    from subnyq.analysis.tcd.envelope import analyse

    options.check_outputs(force, target, plot, inputs=(source,))
    found = analyse(reading.load(source), probe, angle, iq, wall)
    speed = found.envelope
    if (speed.data >= 0.97 * found.velocities[-1]).mean() > 0.002:
        warn("the envelope reaches the top of the spectrum, so it is cut off; record at a higher rate")
    if target:
        files.write(target, speed)
    if plot:
        from subnyq.views.tcd import draw_envelope

        draw_envelope(plot, source.name, found)
    figures = {
        "peak_cm_s": speed.data.max(axis=0),
        "mean_cm_s": speed.data.mean(axis=0),
        "no_flow_percent": 100 * (speed.data == 0).mean(axis=0),
    }
    if as_json:
        output.print_json({"channels": speed.labels, "rate_hz": speed.rate, **figures, "envelope_cm_s": speed.data.T})
    else:
        output.print_table(["channel", *figures], zip(speed.labels, *figures.values(), strict=True))


def _feature_rows(found: dict[str, Any]) -> list[list[Any]]:
    count = len(found["channels"])
    return [
        [name, *([value] * count if name == "correlation" else value)]
        for name, value in found.items()
        if name != "channels"
    ]


@app.command()
@options.reads_files
def features(
    reading: options.Reading,
    sources: Annotated[
        list[Path] | None, Argument(metavar="[INPUT]...", help="Recordings of the envelope, or captures.")
    ] = None,
    group: Annotated[
        list[str] | None,
        Option(metavar="NAME=FILES", help="A group to compare: files with commas between, or a pattern. Repeat it."),
    ] = None,
    table: options.Table = None,
    beats: Annotated[Path | None, Option(help="Write every beat to this CSV file.")] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Measure an envelope's features, or compare groups of recordings.

    \b
    Example:
      subnyq tcd features rest.exp --beats beats.csv --plot rest.png
      subnyq tcd features --group "young=young/*.exp" --group "old=old/*.exp"
    """
    import glob

    from subnyq.analysis.tcd import beats as beating
    from subnyq.analysis.tcd import features as measuring

    if bool(sources) == bool(group) or not all("=" in entry for entry in group or []):
        raise SubnyqError(
            "there is nothing to measure, or two kinds of thing; give recordings, or --group NAME=FILES twice or more"
        )
    members = {str(path): [path] for path in sources or []}
    for name, listed in (entry.split("=", 1) for entry in group or []):
        members.setdefault(name, []).extend(
            Path(path) for word in options.listed(listed) for path in sorted(glob.glob(word)) or [word]
        )
    options.check_outputs(force, table, beats, plot, inputs=tuple(path for paths in members.values() for path in paths))
    groups, beat_rows = {name: list[dict[str, Any]]() for name in members}, []
    for name, path in ((name, path) for name, paths in members.items() for path in paths):
        groups[name].append(found := measuring.features(signal := reading.load(path)))
        if found["dropout_percent"].any():
            warn(
                f"{path} has probe dropouts over {found['dropout_percent'].max():.2g}% of its length, which were left "
                "out"
            )
        for label, columns in beating.beats(signal).items() if beats else ():
            beat_rows += [(str(path), label, *row) for row in zip(*columns.values(), strict=True)]
    result: Any
    if group:
        tests = measuring.compare_groups(groups)
        result, headings, rows = (
            {"groups": groups, "tests": tests},
            list(tests[0]),
            [list(test.values()) for test in tests],
        )
    else:
        each = {name: found for name, (found,) in groups.items()}
        result = each if len(each) > 1 else found
        headings = [
            "feature",
            *(
                f"{Path(name).name}: " * (len(each) > 1) + label
                for name, one in each.items()
                for label in one["channels"]
            ),
        ]
        rows = [
            [parts[0][0], *(cell for part in parts for cell in part[1:])]
            for parts in zip(*map(_feature_rows, each.values()), strict=True)
        ]
    if beats:
        output.write_table(beats, ["file", "channel", *beating.COLUMNS], beat_rows)
    if plot:
        from subnyq.views.tcd import draw_features, draw_groups

        draw_groups(plot, groups) if len(groups) > 1 else draw_features(plot, path.name, signal)
    output.report(result, headings, rows, table, as_json)


@app.command()
@options.reads_files
def bci(
    reading: options.Reading,
    source: Source,
    trigger: Trigger = None,
    events: Events = None,
    rest: Annotated[
        str, Option(help="The markers' name for rest. If none has it, rest is the stretch before each.")
    ] = "rest",
    length: Annotated[
        float | None, Option(metavar="SEC", help="Of a state.  [default: 45, or what fits between markers]")
    ] = None,
    offset: Annotated[float, Option(metavar="SEC", help="From a marker to its state.")] = 0,
    rest_offset: Annotated[
        float | None, Option(metavar="SEC", help="From a marker to the rest before it.  [default: -length]")
    ] = None,
    respiration: Annotated[str | None, Option(help="A respiration belt's channel, for the control.")] = None,
    runs: Annotated[int, Option(min=2, help="Of five-fold cross-validation.")] = 20,
    shuffles: Annotated[int, Option(min=2, help="Of the labels, for chance.")] = 100,
    seed: Annotated[int, Option(min=0, help="Of the folds and shuffles.")] = 0,
    save: Annotated[Path | None, Option(help="Also train on every state, and save the classifier here.")] = None,
    task: Annotated[str | None, Option(help="The task to save a classifier for, if there are several.")] = None,
    table: options.Table = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Test how well mental tasks can be told from rest.

    \b
    Example:
      subnyq tcd bci session.exp --length 15 --plot bci.png --save word.classifier
    """
    from subnyq import tcd

    options.check_outputs(force, table, plot, save, inputs=(source, events))
    signal, belt = _with_markers(source, reading, trigger, events, respiration)
    cuts: dict[str, Any] = {"length_s": length, "offset_s": offset, "rest_offset_s": rest_offset, "rest": rest}
    classifier = tcd.train_classifier(signal, task, **cuts) if save else None
    with output.progress("cross-validating", None):
        result = tcd.bci(signal, respiration=belt, runs=runs, shuffles=shuffles, seed=seed, **cuts)
    if save and classifier:
        tcd.write_classifier(save, classifier)
    if plot:
        from subnyq.views.tcd import draw_bci

        draw_bci(plot, source.name, result)
    columns, notes, rows = ("accuracy", "accuracy_std", "sensitivity", "specificity"), [], []
    for name, found in result["tasks"].items():
        del found["mean_response"]
        for condition, figures in found["conditions"].items():
            rows.append(
                [
                    name,
                    condition,
                    *(round(figures[column], 1) for column in columns),
                    ", ".join(list(figures["chosen"])[:3]),
                ]
            )
        notes.append(
            f"{output.printable(name)}: {found['states']['active']} active and {found['states']['rest']} rest states. "
            "Three features "
            f"against shuffled labels: rank-sum p = {found['rank_sum_p']:.2g}, permutation p = "
            f"{found['permutation_p']:.2g}."
        )
    notes.append(
        f"States of {result['length_s']:g} s: {result['design']}."
        + " No --respiration channel, so no such control." * (belt is None)
    )
    output.report(result, ["task", "condition", *columns, "most chosen"], rows, table, as_json, notes)


@app.command()
@options.reads_files
def decide(
    reading: options.Reading,
    source: Source,
    classifier: Annotated[Path, Option(help="From subnyq tcd bci --save.")],
    trigger: Trigger = None,
    events: Events = None,
    every: options.Every = None,
    table: options.Table = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Apply a classifier to a new recording. For a running board, use record --classifier.

    \b
    Example:
      subnyq tcd decide tomorrow.exp --classifier word.classifier
    """
    from subnyq import tcd

    options.check_outputs(force, table, plot, inputs=(source, events, classifier))
    model = tcd.read_classifier(classifier)
    decisions = tcd.decide(model, _with_markers(source, reading, trigger, events)[0], every_s=every)
    if plot:
        from subnyq.views.tcd import draw_decisions

        draw_decisions(plot, source.name, decisions, model.length_s, model.task)
    output.report([decision._asdict() for decision in decisions], decisions[0]._fields, decisions, table, as_json)


def live_decisions(
    classifier: Path, every: float | None, channels: int, rate: float, settings: dict[str, Any]
) -> Callable[..., None]:
    """A follower for `record`, which prints each decision within a second or two after its state ends."""
    import numpy as np

    from subnyq import tcd
    from subnyq.analysis.tcd.classifier import Decider
    from subnyq.files.snq import live_stretch, recovered

    if channels != 2:
        raise SubnyqError(
            f"the classifier needs two channels, left then right, and has {channels}; record with --channels 2"
        )
    decider = Decider(tcd.read_classifier(classifier), rate, every)

    def follow(capture: "Capture", growing: Callable[[], bool]) -> None:
        for piece in recovered(capture.grid(growing), stretch=live_stretch(rate), **settings):
            for start, stop in capture.gaps:
                piece.data[max(start - piece.start, 0) : max(stop - piece.start, 0)] = np.nan
            for start_s, state, score in decider.push(piece.data, capture.markers):
                print(f"{start_s:.2f} s: {output.printable(state)} (score {score:.2f})", flush=True)

    return follow
