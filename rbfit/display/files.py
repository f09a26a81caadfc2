"""Write an output whole or not at all, and one process at a time."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from rbfit.errors import InputError

PathLike = str | os.PathLike[str]

_ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGQUIT") if hasattr(signal, name)]
_unfinished: set[Path] = set()


def check_writable(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse a bad output path before any work is done for it."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a folder. Give a file name.")
    if not target.resolve().parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {target.parent} does not exist. Create it first.")
    if target.exists() and any(os.path.exists(source) and target.samefile(source) for source in inputs):
        raise InputError(f"cannot write {path}: it is an input of this command. Choose another name.")


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Around work on an output, which the system may refuse."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another place.") from None


def write_whole(path: PathLike, content: bytes | str) -> None:
    """Replace the file in one step, so that a failure leaves the old one as it was."""
    check_writable(path)
    data = content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content
    with writing(path):
        if Path(path).exists() and not Path(path).is_file():  # a device or a pipe cannot be replaced
            Path(path).write_bytes(data)
            return
        target = Path(path).resolve()
        with _temporary_beside(target) as temporary:
            with temporary.open("xb") as file:
                if target.exists():
                    temporary.chmod(target.stat().st_mode)
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(target)


def discard_unfinished() -> None:
    """For a process that is about to end without unwinding."""
    for path in list(_unfinished):
        with suppress(OSError):
            path.unlink()


@contextmanager
def _temporary_beside(target: Path) -> Iterator[Path]:
    """A name that is gone afterwards, also if a signal ends the process."""

    def end(number: int, _: object) -> None:
        discard_unfinished()
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)
        raise SystemExit(128 + number)  # a container's first process survives its own signal

    is_main = threading.current_thread() is threading.main_thread()
    fatal = [number for number in _ENDING_SIGNALS if is_main and signal.getsignal(number) == signal.SIG_DFL]
    path = target.with_name(f".rbfit-{os.urandom(8).hex()}.part")
    try:
        _unfinished.add(path)
        for number in fatal:
            signal.signal(number, end)
        yield path
    finally:
        with suppress(OSError):
            path.unlink()
        _unfinished.discard(path)
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)


def lock(file: IO[Any], on_wait: Callable[[], None]) -> None:
    """Wait until no other process holds the file. It is held until it is closed, or the process ends."""
    if not _try_lock(file):
        on_wait()
        while not _try_lock(file):
            time.sleep(0.1)


@contextmanager
def held(path: PathLike, on_wait: Callable[[], None]) -> Iterator[None]:
    """Around reading a file and replacing it, which no other process may then do."""
    # Windows cannot replace a file that is open, so there the lock is on one beside it.
    name = f"{path}.lock" if sys.platform == "win32" else path
    while os.path.isfile(path):
        with writing(path):
            file = open(name, "ab")  # noqa: SIM115
        with file:
            lock(file, on_wait)
            if os.path.samestat(os.fstat(file.fileno()), os.stat(name)):  # or else the other process has replaced it
                yield
                return
    yield


def _try_lock(file: IO[Any]) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(2**31 - 2)  # a locked byte cannot be read, so it lies past the content
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # any other error means a file system without locks
        return not isinstance(error, BlockingIOError | PermissionError)
    return True
