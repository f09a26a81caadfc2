"""Compiled programs on disk. The cache only saves time: whatever goes wrong with it, the program is compiled anew."""

import hashlib
import os
import pickle
import platform
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
from jax.experimental import serialize_executable

MOST_FILES = 200
_PACKAGE = Path(__file__).parent.parent
_DIGEST = hashlib.sha256().digest_size


def folder() -> Path | None:
    """RBFIT_CACHE_DIR (empty switches the cache off), or else the user's cache folder."""
    if (chosen := os.environ.get("RBFIT_CACHE_DIR")) is not None:
        return Path(chosen) if chosen else None
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    return Path(base) / "rbfit"


def load(key: str) -> tuple[Any, Any] | None:
    """The program and the notes stored with it, or None."""
    if (path := _path(key)) is None:
        return None
    try:
        with path.open("rb") as file:
            if not _is_private(os.fstat(file.fileno())):
                return None
            content = file.read()
        if _digest(path, content[_DIGEST:]) != content[:_DIGEST]:
            return None
        (code, inputs, outputs), notes = pickle.loads(content[_DIGEST:])
        program = serialize_executable.deserialize_and_load(code, inputs, outputs, execution_devices=jax.devices()[:1])
    except Exception:
        return None
    with suppress(OSError):
        os.utime(path)
    return program, notes


def store(key: str, program: Any, notes: Any) -> None:
    if (path := _path(key)) is None:
        return
    temporary = None
    try:
        content = pickle.dumps((serialize_executable.serialize(program), notes))
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        handle, temporary = tempfile.mkstemp(dir=path.parent, suffix=".part")
        with os.fdopen(handle, "wb") as file:
            file.write(_digest(path, content) + content)
        os.replace(temporary, path)
        for unused in sorted(path.parent.glob("*.program"), key=os.path.getmtime)[:-MOST_FILES]:
            unused.unlink(missing_ok=True)
    except Exception:
        if temporary is not None:
            with suppress(OSError):
                os.unlink(temporary)


def _is_private(status: os.stat_result) -> bool:
    """A cached program is machine code, so run it only if nobody else could have written it."""
    return not hasattr(os, "geteuid") or (status.st_uid == os.geteuid() and not status.st_mode & 0o022)


def _digest(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _path(key: str) -> Path | None:
    if (place := folder()) is None:
        return None
    return place / f"{hashlib.sha256(_fingerprint() + key.encode()).hexdigest()[:40]}.program"


@cache
def _fingerprint() -> bytes:
    """Everything beside the layout that shapes the machine code."""
    digest = hashlib.sha256()
    for part in ("numerics", "models", "fitting", "analysis"):
        for source in sorted((_PACKAGE / part).rglob("*.py")):
            digest.update(source.read_bytes())
    settings = (sys.version, os.environ.get("XLA_FLAGS"), jax.default_backend(), _processor())
    digest.update(repr((settings, _library_versions())).encode())
    return digest.digest()


def _library_versions() -> list[str]:
    from importlib.metadata import version

    return [version(name) for name in ("jax", "jaxlib", "diffrax", "equinox", "optimistix", "lineax", "numpy")]


def _processor() -> str:
    with suppress(OSError), open("/proc/cpuinfo") as info:
        for line in info:
            if line.startswith(("flags", "Features")):
                return line
    return f"{platform.machine()} {platform.processor()} {platform.node()}"
