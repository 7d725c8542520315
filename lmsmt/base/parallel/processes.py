"""Work in a new Python process. A forked one could use neither a GPU nor several threads."""

import logging
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from logging.handlers import QueueHandler
from multiprocessing.connection import Connection, Pipe
from threading import Thread
from types import SimpleNamespace

from lmsmt.base.progress import hide_bars, log

# It imports what the parent would, and not the parent's script, as `multiprocessing` does.
_PROGRAM = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import _serve; _serve(int(sys.argv[1]))"


class Process:
    """Calls `steps` in turn. Each is unpickled only then, so one may import what the next needs.

    The process ends with its parent, and leaves Ctrl-C and Slurm's last warning to that.
    """

    def __init__(self, steps: Sequence[Callable[[], object]]) -> None:
        self._request = log.getEffectiveLevel(), [pickle.dumps(step) for step in steps]
        self._connection, other_end = Pipe()
        with other_end:
            command = [sys.executable, "-c", _PROGRAM, str(other_end.fileno()), *sys.path]
            self._process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, pass_fds=[other_end.fileno()], process_group=0
            )

    def wait(self, tell: Callable[[logging.LogRecord], None]) -> str | None:
        """Hand the process' messages to `tell` until it ends, and say what went wrong, if anything."""
        with self._connection, suppress(EOFError, OSError):
            self._connection.send(self._request)
            while isinstance(message := self._connection.recv(), logging.LogRecord):
                tell(message)
            self._process.wait()
            return message
        return f"it ended with the status {self._process.wait()}"

    def kill(self) -> None:
        self._process.kill()


def _serve(descriptor: int) -> None:
    connection = Connection(descriptor)
    level, steps = connection.recv()
    Thread(target=_exit_with_parent, args=(connection,), daemon=True).start()
    signal.signal(signal.SIGUSR2, signal.SIG_IGN)
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)  # It may print, though it is not in the terminal's group.
    log.handlers, log.propagate = [QueueHandler(SimpleNamespace(put_nowait=connection.send))], False
    log.setLevel(level)
    hide_bars()
    try:
        for step in steps:
            pickle.loads(step)()
    except Exception as error:
        connection.send(f"{type(error).__name__}: {error}".strip().partition("\n")[0])
    else:
        connection.send(None)


def _exit_with_parent(connection: Connection) -> None:
    with suppress(OSError):
        connection.poll(None)  # Nothing more is sent, so this returns once the parent's end is closed.
    os._exit(1)
