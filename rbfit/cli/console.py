"""What a command shows: its answer on standard output, and meanwhile its progress on standard error."""

import json
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rbfit.display.files import discard_unfinished
from rbfit.display.text import printable

ALARM = 3  # new data disagree with the forecast, or a requirement is not met
INTERRUPTED = 130
_CLEAR_LINE = "\r\033[K"


class Console:
    """The latest step shows once work turns out long: in place on a terminal, else now and then."""

    def __init__(self) -> None:
        self._step, self._began = "working", time.monotonic()
        self._is_terminal, self._is_shown, self._lock = sys.stderr.isatty(), False, threading.Lock()

    def tell(self, step: str) -> None:
        self._step = step

    def announce(self, step: str) -> None:
        """A step that shows at once."""
        self.tell(step)
        with self.cleared():
            print(f"rbfit: {printable(step)}", file=sys.stderr, flush=True)

    def print(self, text: str, end: str = "\n") -> None:
        with self.cleared():
            print(text, end=end, flush=True)

    def print_json(self, content: dict[str, Any]) -> None:
        self.print(json.dumps(content, allow_nan=False))

    @contextmanager
    def cleared(self) -> Iterator[None]:
        """For writing to the terminal without the line of progress in the way."""
        with self._lock:
            if self._is_shown:
                print(_CLEAR_LINE, end="", file=sys.stderr, flush=True)
            self._is_shown = False
            yield

    @contextmanager
    def working(self) -> Iterator[None]:
        done = threading.Event()
        thread = threading.Thread(target=self._show_until, args=(done,), daemon=True)
        thread.start()
        try:
            with _interruptible():
                yield
        finally:
            done.set()
            thread.join()
            with self.cleared():
                pass

    def _show_until(self, done: threading.Event) -> None:
        while not done.wait(0.5 if self._is_terminal else 15.0):
            line = f"{printable(self._step)[:60]} ({time.monotonic() - self._began:.0f} s)"
            with self._lock:
                self._is_shown = self._is_terminal
                text = _CLEAR_LINE + line if self._is_terminal else f"rbfit: {line}\n"
                print(text, end="", file=sys.stderr, flush=True)


@contextmanager
def _interruptible() -> Iterator[None]:
    """Python sees Ctrl-C only between compiled calls. If one is slow to return, end the process from another thread."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    left = threading.Event()
    listener, sender = socket.socketpair()

    def watch() -> None:
        with listener:
            while received := listener.recv(1):
                if received[0] == signal.SIGINT and not left.wait(1.0):
                    print("\nrbfit: interrupted", file=sys.stderr, flush=True)
                    discard_unfinished()
                    os._exit(INTERRUPTED)

    with sender:
        sender.setblocking(False)
        previous = signal.set_wakeup_fd(sender.fileno())
        threading.Thread(target=watch, daemon=True).start()
        try:
            yield
        finally:
            left.set()
            signal.set_wakeup_fd(previous)
