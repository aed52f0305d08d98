"""Runs the format tests with each declared dependency at the lowest version that pyproject.toml allows."""

import os
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
EXTRAS = ("acq", "mne", "tdms", "uff", "wfdb", "xdf")
TOOLS = ("hypothesis", "pyedflib", "pytest")
TESTS = (
    "tests/formats",
    "tests/model/test_signal.py",
    "tests/released/test_stored_files.py",
    "tests/cli/test_commands.py::test_no_summary_is_cut_off_and_no_page_shows_a_python_type",
    # Its expected values come from SciPy's own reader, which learned RF64 only later.
    "--deselect=tests/formats/test_formats.py::test_real_wav_files_match_scipy",
)


def lowest_requirements() -> list[str]:
    """Returns the dependencies of the package and of its `EXTRAS`, each pinned to its lower bound."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    declared = list(project["dependencies"])
    for extra in EXTRAS:
        declared += project["optional-dependencies"][extra]
    return [requirement.replace(">=", "==", 1) for requirement in declared]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder)
        python = str(Path(folder, "bin/python"))
        install = [sys.executable, "-m", "uv", "pip", "install", "-q", "--system-certs", "--python", python]
        subprocess.run([*install, *lowest_requirements(), *TOOLS], check=True)
        # The package itself is the checkout's, whose core is built for every Python and NumPy alike.
        tests = [python, "-m", "pytest", "-q", "-rf", "-p", "no:cacheprovider", *TESTS]
        done = subprocess.run(tests, cwd=ROOT, env=os.environ | {"PYTHONPATH": str(ROOT / "host")})
    sys.exit(done.returncode)
