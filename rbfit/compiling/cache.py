"""Compiled programs on disk. The cache only saves time: whatever goes wrong with it, the program is compiled anew."""

import hashlib
import logging
import os
import pickle
import tempfile
from contextlib import suppress
from pathlib import Path

import jax
import numpy as np
from jax.experimental import serialize_executable

MOST_FILES = 200
_log = logging.getLogger("rbfit")
_DIGEST = hashlib.sha256().digest_size


def folder() -> Path | None:
    """RBFIT_CACHE_DIR (empty switches the cache off), or else the user's cache folder."""
    if (chosen := os.environ.get("RBFIT_CACHE_DIR")) is not None:
        return Path(chosen) if chosen else None
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    return Path(base) / "rbfit"


def device() -> jax.Device:
    """The one on which JAX computes at present, unless an argument lies on another."""
    chosen = jax.default_device.value
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def load(key: str) -> jax.stages.Compiled | None:
    if (path := _path(key)) is None:
        return None
    try:
        with path.open("rb") as file:
            if not _is_private(os.fstat(file.fileno())):
                return None
            content = file.read()
        if _digest(path, content[_DIGEST:]) != content[:_DIGEST]:
            return None
        code, samples = pickle.loads(content[_DIGEST:])
        inputs, outputs = map(jax.tree.structure, samples)
        if b"lapack_" in code:  # JAX links those routines only when it lowers one; without them the process crashes
            jax.jit(jax.numpy.linalg.cholesky).lower(np.eye(2))
        program = serialize_executable.deserialize_and_load(code, inputs, outputs, execution_devices=[device()])
    except Exception as error:
        _log.debug("no program from disk: %r", error)
        return None
    with suppress(OSError):
        os.utime(path)
    return program


def store(key: str, program: jax.stages.Compiled) -> None:
    if (path := _path(key)) is None:
        return
    if jax.config.values["jax_compilation_cache_dir"] and jax.config.values["jax_enable_compilation_cache"]:
        return  # a program that came out of JAX's own cache is written without its machine code
    temporary = None
    try:
        code, *structures = serialize_executable.serialize(program)
        # The structure of an Equinox module does not survive pickling, but a module does.
        content = pickle.dumps((code, [tree.unflatten([0] * tree.num_leaves) for tree in structures]))
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        handle, temporary = tempfile.mkstemp(dir=path.parent, suffix=".part")
        with os.fdopen(handle, "wb") as file:
            file.write(_digest(path, content) + content)
        os.replace(temporary, path)
        for unused in sorted(path.parent.glob("*.program"), key=os.path.getmtime)[:-MOST_FILES]:
            unused.unlink(missing_ok=True)
    except Exception as error:
        _log.debug("a program is not kept on disk: %r", error)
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
    return place / f"{hashlib.sha256(key.encode()).hexdigest()[:40]}.program"
