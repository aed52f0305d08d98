"""Limits far above real use. Readers check what a file declares before they allocate for it."""

from pathlib import Path

from subnyq.support.errors import SubnyqError

MOST_CHANNELS = 4096
LOWEST_RATE = 1e-9  # Hz
HIGHEST_RATE = 1e9
LATEST_MARKER_S = 1e12
LATEST_OFFSET = 16  # grid points by which a channel may be converted after its own
LONGEST_LINE = 1 << 20  # of a text file
MOST_VALUES = 1 << 30  # held in memory at once: 8 GiB
LONGEST_GAP = 1 << 30  # grid points in one gap of a capture
MOST_INFLATION = 1100  # of a compressed file; a little over what deflate can reach
MOST_HARMONICS = 4096  # of a pulse train, whose matrix is their count squared
MOST_REPEATS = 1_000_000  # of a cross-validation or a shuffle
MOST_GRID_VALUES = 1 << 26  # of a grid that an option sizes and that is worked on whole, at about 120 bytes each
MOST_RESAMPLING = 1000  # the factor between a grid's rate and that of the samples that fill it
LONGEST_RECORDING_S = 1e8  # three years
DEEPEST_NESTING = 16  # of the tables and lists of a TOML file
STREAM_A_GRID = "recover it a piece at a time with subnyq.Stream"
STREAM_A_CAPTURE = "stream it into a file with subnyq recover (subnyq.recover_file in Python)"


def check_size(subject: str, points: float, channels: int, remedy: str) -> None:
    """Refuses a grid that is too large to hold. `subject` starts the message, such as "the signal has"."""
    if channels > MOST_CHANNELS:
        raise SubnyqError(f"{subject} {channels} channels, over the limit of {MOST_CHANNELS}; put samples in rows")
    if points * channels > MOST_VALUES:
        raise SubnyqError(
            f"{subject} {int(min(points * channels, 10**40))} values, "
            f"over the limit of {MOST_VALUES} in memory at once; {remedy}"
        )


def check_grid(subject: str, points: float, channels: int, remedy: str) -> None:
    """Refuses a grid whose size an option sets, and of which the work would hold too many copies."""
    if points * channels > MOST_GRID_VALUES:
        raise SubnyqError(f"{subject} {points * channels:.3g} values, over the limit of {MOST_GRID_VALUES}; {remedy}")


def check_count(name: str, count: float, most: int, remedy: str) -> None:
    """Refuses a count that is over `most`. `name` starts the message."""
    if count > most:
        raise SubnyqError(f"{name} is {count}, over the limit of {most}; {remedy}")


def check(path: Path, samples: int, channels: int, rate: float = 1.0) -> None:
    """Refuses a file that declares too many channels or values, or an absurd rate."""
    if channels > MOST_CHANNELS:
        raise SubnyqError(
            f"{path} has {channels} channels, over the limit of {MOST_CHANNELS}; put samples in rows, or split it"
        )
    if samples * channels > MOST_VALUES:
        raise SubnyqError(f"{path} declares {samples * channels} values, over the limit of {MOST_VALUES}; split it")
    if not LOWEST_RATE <= rate <= HIGHEST_RATE:
        raise SubnyqError(
            f"{path} declares a rate of {rate:g} Hz, outside the limits of {LOWEST_RATE:g} to {HIGHEST_RATE:g}; "
            "export it again"
        )


def check_declared(path: Path, values: int) -> None:
    """Refuses a compressed file whose arrays claim more values than its size can hold."""
    check(path, values, 1)
    if values > (1 << 20) + MOST_INFLATION * path.stat().st_size:
        raise SubnyqError(f"{path} declares {values} values, more than a file of its size can hold; export it again")
