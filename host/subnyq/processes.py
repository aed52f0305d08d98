"""What differs between systems when a child process is started, or a command is printed."""

import shlex
import subprocess
import sys
from typing import Any

# Keeps Ctrl-C, which is meant for the recorder, away from a child.
APART: dict[str, Any] = {"start_new_session": True}
if sys.platform == "win32":
    APART = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}


def quoted(word: object) -> str:
    """For this system's shell."""
    return subprocess.list2cmdline([str(word)]) if sys.platform == "win32" else shlex.quote(str(word))
