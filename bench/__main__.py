import argparse
import importlib
import sys
from pathlib import Path

from threadpoolctl import threadpool_limits

from bench.common import MissingInput

NAMES = (
    "corpus",
    "ablation",
    "rival",
    "session",
    "size",
    "bytes",
    "accuracy",
    "evaluate",
    "vibration",
    "bearings",
    "levels",
    "events",
    "long_logs",
    "laterality",
    "speed",
    "scale",
    "memory",
    "swallow",
    "chip",
    "adc",
    "hil",
    "soak",
    "logs",
    "sensors",
    "times",
    "doppler",
    "tcd",
    "eeg",
    "files",
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        prog="python -m bench", description="Real recordings are found through SUBNYQ_DATA."
    )
    parser.add_argument("names", nargs="+", choices=NAMES)
    parser.add_argument("--uf2", type=Path, help="a MicroPython image, for chip, bytes, logs and sensors")
    parser.add_argument("--against", metavar="COMMIT", help="an earlier version to time as well, for corpus")
    parser.add_argument("--realisations", type=int, default=1000, help="of each synthetic experiment, for swallow")
    parser.add_argument("--seeds", type=int, default=30, help="of each kind of capture, for doppler")
    arguments = parser.parse_args()
    incomplete = False
    for name in arguments.names:
        module = importlib.import_module(f"bench.{name}")
        try:
            with threadpool_limits(1):
                module.run(arguments)
        except MissingInput as error:
            print(f"{name} is incomplete: {error}", file=sys.stderr)
            incomplete = True
    sys.exit(incomplete)
