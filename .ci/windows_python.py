"""Builds a Python for Windows, with the package's dependencies and its C core, and runs it under Wine.

Each part is built once, and again only when what it is made from changes.
"""

import hashlib
import os
import runpy
import shutil
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Callable
from contextlib import chdir
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parent.parent
GAPS = ROOT / ".ci/wine"
VERSION = "3.12"
COMPILER = "x86_64-w64-mingw32-gcc"
# GCC keeps Windows's stack aligned to 16 bytes only, so it must not spill wider vectors with aligned moves.
CORE_FLAGS = ("-std=c11", "-O3", "-fno-math-errno", "-Wa,-muse-unaligned-vector-move", "-DMS_WIN64")
EXTRAS = ("acq", "emulator", "live", "mne", "tdms", "uff", "wfdb", "xdf")
TOOLS = ("hypothesis", "pyedflib", "pytest")
# Later versions of Qt need the ICU library of Windows, which Wine 8 lacks.
QT = "PySide6-Essentials<6.9"
# pip reads a wheel's environment markers for the system that it runs on, so it misses these.
ONLY_ON_WINDOWS = ("colorama", "tzdata")
# Pure Python, but published only as source, which pip installs for no other system. bioread needs it.
WITHOUT_WHEELS = ("docopt",)
SOURCES_OF_PROGRAMS = {
    "wine": "the Debian packages wine and wine64",
    "wineserver": "the Debian packages wine and wine64",
    COMPILER: "the Debian package gcc-mingw-w64-x86-64",
    "micromamba": "micromamba, as the Mamba manual describes",
}


def windows_path(path: str | Path) -> str:
    """Returns a path as Wine shows it, with the whole file system as drive Z."""
    return "Z:" + str(Path(path).resolve()).replace("/", "\\")


def _require(program: str) -> None:
    if shutil.which(program) is None:
        sys.exit(f"make windows needs {program}, which is not on the path; install {SOURCES_OF_PROGRAMS[program]}")


def _call(program: str, *arguments: object, env: dict[str, str] | None = None) -> None:
    """Runs one program of the set-up, whose output is shown only if it fails."""
    _require(program)
    command = [program, *map(str, arguments)]
    done = subprocess.run(command, env=env, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{done.stdout}")


def _requirements() -> list[str]:
    """Returns what pip must install for Windows, without the environment markers that it would misread."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    declared = [*project["dependencies"], *TOOLS, QT, *ONLY_ON_WINDOWS]
    for extra in EXTRAS:
        declared += project["optional-dependencies"][extra]
    wanted = []
    for requirement in map(Requirement, declared):
        if requirement.marker is None or requirement.marker.evaluate({"sys_platform": "win32"}):
            requirement.marker = None
            wanted.append(str(requirement))
    return sorted(wanted)


def _contents(*paths: Path) -> list[bytes]:
    return [path.read_bytes() for path in sorted(paths)]


class WindowsPython:
    """A Python for Windows, which is kept in `folder` and run by Wine.

    It imports subnyq from this checkout, so one folder can serve several checkouts.
    """

    def __init__(self, folder: Path) -> None:
        _require("wine")
        _require("wineserver")
        self.folder = folder.resolve()
        self._home = self.folder / "python"
        self._packages = self.folder / "packages"
        self._core = self.folder / "core"
        self._prefix = self.folder / "prefix"
        self.command = ["wine", str(self._home / "python.exe")]
        self.environment = os.environ | {
            "WINEPREFIX": str(self._prefix),
            "WINEDEBUG": "-all",
            # Microsoft's own C runtime, whose locks are among the things under test. No .NET, browser or debugger.
            "WINEDLLOVERRIDES": "ucrtbase=n,b;mscoree,mshtml,winedbg.exe=",
            "LC_ALL": "C.UTF-8",  # for names with accents. The Windows Python still has the code page 1252.
            "WINEPATH": ";".join(map(windows_path, (self._home, self._home / "Library/bin"))),
            "PYTHONPATH": ";".join(map(windows_path, (ROOT / "host", self._packages))),
        }
        self.environment.pop("PYTHONDONTWRITEBYTECODE", None)
        if "SUBNYQ_DATA" in os.environ:
            self.environment["SUBNYQ_DATA"] = windows_path(os.environ["SUBNYQ_DATA"])

    def build(self) -> None:
        """Builds each part that is missing or out of date, and puts the C core into this checkout."""
        sources = _contents(*ROOT.glob("csrc/**/*.[ch]"), ROOT / "csrc/build.py")
        self._make(self._prefix, self._make_prefix, "win10")
        self._make(self._home, self._make_python, [VERSION, _contents(*GAPS.glob("*.*"))])
        self._make(self._packages, self._install_packages, [VERSION, _requirements()])
        self._make(self._core, self._compile_core, [CORE_FLAGS, sources])
        # Where an editable installation on Windows has it.
        shutil.copyfile(self._core / "_native.pyd", ROOT / "host/subnyq/_native.pyd")

    def start(self) -> None:
        """Starts Wine's server and services, which would otherwise inherit the first program's pipes and hold them."""
        quiet = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        subprocess.run(["wineserver", "--persistent"], env=self.environment, **quiet)
        subprocess.run(["wine", "wineboot"], env=self.environment, **quiet)

    def stop(self) -> None:
        """Ends the Wine server of this folder, and with it any program that is left there."""
        subprocess.run(["wineserver", "--kill"], env=self.environment)

    def _make(self, part: Path, make: Callable[[], None], ingredients: object) -> None:
        """Makes a part afresh, unless its stamp shows that it was made from these very ingredients."""
        stamp = part.with_suffix(".made")
        digest = hashlib.sha256(repr(ingredients).encode()).hexdigest()
        if part.exists() and stamp.exists() and stamp.read_text() == digest:
            return
        print(f"Building {part}", flush=True)
        self.folder.mkdir(parents=True, exist_ok=True)
        stamp.unlink(missing_ok=True)
        shutil.rmtree(part, ignore_errors=True)
        make()
        stamp.write_text(digest)

    def _make_prefix(self) -> None:
        _call("wine", "winecfg", "-v", "win10", env=self.environment)

    def _make_python(self) -> None:
        channel = ("--override-channels", "--channel", "conda-forge", "--platform", "win-64")
        _call("micromamba", "create", "--yes", "--prefix", self._home, *channel, f"python={VERSION}")
        # What follows fills Wine 8's gaps. Its WMI fails Python's `platform` module, which can do without.
        (self._home / "DLLs/_wmi.pyd").unlink()
        library = self._home / "bcryptprimitives.dll"
        _call(COMPILER, "-shared", GAPS / "bcryptprimitives.c", "-ladvapi32", "-o", library)
        shutil.copy(GAPS / "sitecustomize.py", self._home / "Lib")

    def _install_packages(self) -> None:
        wheels = ("--platform", "win_amd64", "--python-version", VERSION, "--only-binary", ":all:")
        install = ("-m", "pip", "install", "--no-compile", "--target", self._packages)
        with tempfile.TemporaryDirectory() as built:
            _call(sys.executable, "-m", "pip", "wheel", "--wheel-dir", built, *WITHOUT_WHEELS)
            _call(sys.executable, *install, *wheels, "--find-links", built, *_requirements())

    def _compile_core(self) -> None:
        self._core.mkdir()
        wrapper = self._core / "_native.c"
        with chdir(ROOT):
            runpy.run_path("csrc/build.py")["ffi"].emit_c_code(str(wrapper))
        includes = (f"-I{ROOT / 'csrc'}", f"-I{self._home / 'include'}")
        inputs = (wrapper, *ROOT.glob("csrc/**/*.c"), self._home / "python3.dll")
        _call(COMPILER, "-shared", *CORE_FLAGS, *includes, *inputs, "-o", self._core / "_native.pyd")
