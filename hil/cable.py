"""A cable that can damage what passes through it, and be pulled out."""

import contextlib
import os
import select
import threading
import tty


class Cable:
    """Joins the board on `board_port` to the link at `path`. `damage` rewrites each piece bound for the host."""

    def __init__(self, board_port, path, damage=lambda data: data):
        self.path, self.damage = path, damage
        self._board = os.open(board_port, os.O_RDWR | os.O_NOCTTY)
        self.plug()

    def plug(self):
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        os.symlink(os.ttyname(self._far), self.path)
        self._plugged = True
        self._thread = threading.Thread(target=self._carry, daemon=True)
        self._thread.start()

    def _carry(self):
        while self._plugged:
            for ready in select.select([self._board, self._near], [], [], 0.02)[0]:
                with contextlib.suppress(BlockingIOError):
                    if ready == self._board:
                        os.write(self._near, self.damage(os.read(self._board, 4096)))
                    else:
                        os.write(self._board, os.read(self._near, 4096))

    def pull(self):
        self._plugged = False
        self._thread.join()
        os.unlink(self.path)
        os.close(self._near)
        os.close(self._far)

    def close(self):
        self.pull()
        os.close(self._board)
