"""The file of a capture that is being recorded.

A board can hold its frames for less than 0.1 s, and a rename or a sync can take longer. So one thread does both, and
the recorder never waits for them. That thread syncs through a descriptor of its own, because on Windows a sync holds
its descriptor's lock against writes.
"""

import contextlib
import io
import os
import threading

from subnyq.support.errors import SubnyqError
from subnyq.support.outputs import Output
from subnyq.support.processes import in_thread

_SYNC_EVERY_S = 1.0


class GrowingFile:
    """Stays in memory until `publish` is called, so that nothing is replaced before there are samples.

    From then on every write reaches the operating system at once, and the disk within a second.
    """

    def __init__(self, output: Output) -> None:
        self.output = output
        self.closed = False
        self._held = bytearray()  # what has not reached the file yet
        self._first_bytes = b""  # what the file is published with
        self._size = 0  # of the whole records in the file
        self._file: io.FileIO | None = None
        self._decided = threading.Event()  # `publish` or `close` has been called
        self._settled = threading.Event()  # the file is published, or never will be
        self._closing = threading.Event()
        self._sync_thread = in_thread(self._publish_and_sync)

    def publish(self) -> None:
        """Has the thread create the file with what was written so far, and does not wait. Later calls do nothing."""
        if not self._decided.is_set():
            self._first_bytes = bytes(self._held)
            self._size = len(self._first_bytes)
            self._held.clear()
            self._decided.set()

    def wait_until_published(self) -> bool:
        """Waits until the file has its name. Returns False if it never will have. Any thread may call it."""
        while not self._settled.wait(0.1):  # in steps, so that Ctrl-C is heard
            pass
        return self.output.published

    def _publish_and_sync(self) -> None:
        """Runs in the thread: creates the file once `publish` is called, and then syncs it until it is closed."""
        try:
            self._decided.wait()
            if not self._first_bytes:  # it was closed before there were samples
                return
            with self.output.writing() as temporary:
                temporary.write_bytes(self._first_bytes)
            self.output.publish()
        finally:
            self._settled.set()
        with self.output.target.open("rb+", buffering=0) as file:
            while not self._closing.wait(_SYNC_EVERY_S):
                os.fsync(file.fileno())

    def write(self, data: bytes) -> None:
        """Appends whole records. After a failure the file ends with the last whole one, and is closed."""
        self._held += data
        try:
            if self._sync_thread.done():
                self._sync_thread.result()  # raises the thread's error, if it had one
            if self.output.published:
                self._flush()
        except OSError as error:
            self._release()
            raise self._failure(error) from None
        except SubnyqError:
            self._release()
            raise

    def _flush(self) -> io.FileIO:
        """Hands everything that is held to the operating system, and returns the open file."""
        if self._file is None:
            self._file = self.output.target.open("ab", buffering=0)
        rest = memoryview(bytes(self._held))
        while rest:
            written = self._file.write(rest)
            rest = rest[written:]
        self._size += len(self._held)
        self._held.clear()
        return self._file

    def _release(self) -> None:
        """Cuts off any part of a record that a failed write left, closes the file, and lets the thread end."""
        if self._file is not None:
            with contextlib.suppress(OSError):
                self._file.truncate(self._size)
            self._file.close()
        self.closed = True
        self._closing.set()

    def _failure(self, error: OSError) -> SubnyqError:
        return SubnyqError(
            f"cannot write {self.output.path}: {error.strerror}; "
            "it is valid up to this point, so free some space and record the rest"
        )

    def close(self) -> None:
        """Waits until everything is on the disk. A file that was never published leaves nothing."""
        if self.closed:
            return
        self._decided.set()
        self._closing.set()
        try:
            self._sync_thread.result()
            if self.output.published:
                file = self._flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise self._failure(error) from None
        finally:
            self._release()
