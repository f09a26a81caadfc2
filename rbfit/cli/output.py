"""JSON, progress and output files."""

import json
import os
import signal
import socket
import sys
import threading
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rbfit.cli import INTERRUPTED
from rbfit.display.files import check_writable
from rbfit.display.text import printable
from rbfit.errors import InputError

_OUTPUTS = ("plot", "save", "report", "output")


def add_plot_argument(parser: ArgumentParser, shows: str) -> None:
    parser.add_argument("--plot", metavar="PNG", help=f"draw {shows} (.png, .svg or .pdf)")


def check_outputs(args: Namespace, inputs: Iterable[str] = ()) -> None:
    paths = [path for name in _OUTPUTS if (path := getattr(args, name, None))]
    for path in paths:
        check_writable(path, inputs)
    if len({Path(path).resolve() for path in paths}) < len(paths):
        raise InputError("two outputs have the same name; give each its own.")
    if (plot := getattr(args, "plot", None)) and Path(plot).suffix.lower() not in ("", ".png", ".svg", ".pdf"):
        raise InputError(f"cannot draw a plot as {plot}; end its name in .png, .svg or .pdf.")


def print_json(content: dict[str, Any]) -> None:
    print(json.dumps(content, allow_nan=False))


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


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """Show the latest step on standard error once work turns out long: in place on a terminal, else now and then."""
    latest, done, terminal = ["working"], threading.Event(), sys.stderr.isatty()
    began = time.monotonic()

    def show() -> None:
        while not done.wait(0.5 if terminal else 15.0):
            line = f"{printable(latest[0])[:60]} ({time.monotonic() - began:.0f} s)"
            print(f"\r\033[K{line}" if terminal else f"rbfit: {line}\n", end="", file=sys.stderr, flush=True)

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        with _interruptible():
            yield lambda message: latest.__setitem__(0, message)
    finally:
        done.set()
        thread.join()
        if terminal:
            print("\r\033[K", end="", file=sys.stderr, flush=True)
