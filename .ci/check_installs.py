"""Installs the wheel, the sdist and the git URL, each into a clean environment, and runs the main job there."""

import json
import subprocess
import sys
import tempfile
import venv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SCRIPT = """
import subnyq
with subnyq.Board.virtual("out/demo.edf", fast=True) as board:
    board.record("script.snq", ratio=0.5)
kept = subnyq.read_kept("script.snq")
result = subnyq.recover(kept.indices, kept.values, kept.length)
assert min(subnyq.compare(subnyq.read("out/demo.edf"), result.data)["cc"]) > 99
"""
CASES = """
version = 1
[[case]]
signal = "out/demo.edf"
duration = 1
back_end = "dma"
"""


def run(folder: Path, *command: object) -> str:
    """Runs a command in a folder, and returns its standard output. If it fails, so does the check."""
    done = subprocess.run(list(map(str, command)), cwd=folder, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{command} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def check(folder: Path, requirement: str, *extras: str) -> str:
    """Installs a requirement into a new environment in `folder`, and uses it. Returns a line for the log."""
    venv.create(folder)
    python = folder / "bin/python"
    subnyq = folder / "bin/subnyq"
    # uv lays out the declared dependencies far sooner than pip, which then builds and installs the package.
    declared = ["-r", ROOT / "pyproject.toml", *(f"--extra={extra}" for extra in extras)]
    run(folder, sys.executable, "-m", "uv", "pip", "install", "--system-certs", "--python", python, *declared)
    run(folder, sys.executable, "-m", "pip", "--python", python, "install", "--no-compile", requirement)
    run(folder, subnyq, "demo")
    run(folder, subnyq, "record", "--virtual", "out/demo.edf", "--preset", "adxl322", "--fast", "-o", "x.snq")
    run(folder, subnyq, "recover", "x.snq", "-o", "x.wav")
    comparison = json.loads(run(folder, subnyq, "compare", "out/demo.edf", "x.wav", "--json"))
    least = min(comparison["cc"])
    if least < 99:
        sys.exit(f"{requirement} recovers with CC {least:.2f}%")
    run(folder, python, "-c", SCRIPT)
    (folder / "cases.toml").write_text(CASES)
    run(folder, subnyq, "hil", "cases.toml")
    return f"{folder.name}: installed, recorded and recovered, CC {least:.2f}%"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, ThreadPoolExecutor(2) as pool:
        work = Path(name)
        from_git = pool.submit(check, work / "git", f"subnyq[all] @ git+file://localhost{ROOT}", "all")
        run(work, sys.executable, "-m", "build", "--outdir", work, ROOT)
        from_wheel = pool.submit(check, work / "wheel", str(next(work.glob("*.whl"))))
        from_sdist = pool.submit(check, work / "sdist", str(next(work.glob("*.tar.gz"))))
        for job in (from_git, from_wheel, from_sdist):
            print(job.result())
