"""subnyq log."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from subnyq.cli import boards, flags, options, output
from subnyq.cli.helping import group
from subnyq.cli.record_flags import LogFlags, takes_flags

if TYPE_CHECKING:
    from subnyq.logs.arming import Armed

_UNITS_OF_TIME = (("days", 86_400), ("hours", 3600), ("minutes", 60))


def _roughly(seconds: float) -> str:
    """Writes a time in the largest unit of which it has two, to two digits or to a whole number."""
    name, size = next((unit for unit in _UNITS_OF_TIME if seconds >= 2 * unit[1]), ("seconds", 1))
    count = seconds / size
    return f"{count:.0f} {name}" if count >= 10 else f"{count:.2g} {name}"


def _print_armed(armed: "Armed", recording: LogFlags) -> None:
    store = "its flash" if armed.store == "flash" else "its card"
    way = f"{armed.scheme} at {armed.ratio:.1%}" if armed.ratio < 1 else "every point"
    what = f"{armed.channels} channel(s) at {armed.rate:g} Hz, {way}"
    if recording.interval:
        what += f", for {recording.duration:g} s every {recording.interval:g} s"
    output.show(f"Armed to log {what}, to {store}.")
    output.print_bound(armed.max_error, armed.units, is_every_point=armed.ratio == 1)
    if armed.used_bytes:
        output.show(f"Earlier logs take {armed.used_bytes / 1e6:.3g} MB, and are kept.")
    output.show(
        f"The {armed.free_bytes / 1e6:.4g} MB that are free last about {_roughly(armed.lasts_s)} with the signal as it "
        f"is now, and {_roughly(armed.lasts_at_least_s)} with the loudest noise."
    )
    if armed.needs_s and armed.needs_s > armed.lasts_s and not recording.image:
        output.warning(f"the store will be full before the {_roughly(armed.needs_s)} that were asked for")


@options.reads_files
@takes_flags(LogFlags)
@group("Sensor and board", "port channels pins marker_pin sd_pins led_pin back_end probe virtual_adc timeout")
@group("Digital sensors", "bus sensor_pins range virtual_clock")
@group("Schedule and payload", "max_miss seed stagger timestamps codec")
def run(
    *,
    reading: options.Reading,
    port: options.Port = None,
    virtual: options.Virtual = None,
    recording: LogFlags,
    disarm: Annotated[bool, Option("--disarm", help="Stop the board from logging. Its logs are kept.")] = False,
    fast: Annotated[bool, Option("--fast", hidden=True)] = False,  # as record takes it: a virtual log is always fast
    virtual_adc: options.VirtualAdc = None,
    virtual_clock: options.VirtualClock = None,
    timeout: options.Timeout = 10,
) -> None:
    """Arm a board, so that it records whenever it has power and no computer.

    \b
    Example:
      subnyq log --preset adxl322 --max-error 0.004 --marker-pin 15
      subnyq log --preset adxl1002 --store sd --interval 3600 --duration 1
      subnyq log --virtual swallows.wav --image board.img
    """
    boards.check_choice(port, virtual, fast, virtual_adc, virtual_clock)
    keywords = recording.keywords()
    if virtual:
        board, keywords["channels"] = boards.virtual_board(
            virtual, reading, recording, adc=virtual_adc, clock=virtual_clock, timeout=timeout
        )
    else:
        board = boards.real_board(port, timeout=timeout)
    if disarm:
        board.disarm()
        output.show("The board is disarmed. Its logs are kept.")
        return
    with output.progress("logging" if virtual else "preparing the store") as advance:
        armed = board.log(progress=advance, linearise=reading.linearise, **keywords)
    output.say_why_jittered(flags.translated(armed.scheme_reason or ""))
    _print_armed(armed, recording)
    if not virtual:
        output.show(
            "It starts 2 s after the computer has gone. Connect its battery before you unplug it, so that the log "
            "is dated. Then read it with subnyq fetch."
        )
        return
    if armed.image_is_full:
        output.warning(f"{recording.image} is full, so the log stops there; fetch it with --erase, or use --store sd")
    output.show(f"The virtual board has logged to {recording.image}. Read it with subnyq fetch --image.")
