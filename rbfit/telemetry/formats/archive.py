"""Zip archives of text tables, as phyphox and other logging apps export them."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath

from rbfit.errors import InputError
from rbfit.telemetry.formats import limits


@contextmanager
def opened(raw: bytes) -> Iterator[zipfile.ZipFile]:
    """The archive, once its index has shown that it is within the limits. No member yields more than it declares."""
    if raw.count(b"PK\x01\x02") > limits.MEMBERS:  # counted before the index is parsed
        raise InputError(f"The archive has more than the limit of {limits.MEMBERS:,} members. Unpack what you need.")
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            members = archive.infolist()
            what = f"Unpacked, the {'workbook' if is_workbook(archive) else 'archive'}"
            limits.check_bytes(sum(member.file_size for member in members), limits.ARCHIVE_BYTES, what)
            # Python unpacks the other methods without a bound.
            if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
                raise InputError("The archive is packed by an unusual method. Unpack it and name the table inside.")
            yield archive
    except InputError:
        raise
    except Exception as error:  # zipfile and zlib raise many kinds for a damaged archive
        raise InputError(
            f"The workbook or archive cannot be opened ({error}). If it is damaged or has a password, save it again."
        ) from None


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return any(name.startswith("xl/") or name == "content.xml" for name in archive.namelist())


def unpack(raw: bytes) -> dict[str, bytes] | None:
    """The members that may hold telemetry, in memory and by name; None if the archive is a workbook."""
    with opened(raw) as archive:
        if is_workbook(archive):
            return None
        paths = {member: PurePosixPath(member.filename.replace("\\", "/")) for member in archive.infolist()}
        wanted = {
            str(path): member
            for member, path in paths.items()
            if member.file_size and not any(part.startswith(".") or part in ("meta", "__MACOSX") for part in path.parts)
        }
        if not wanted:
            raise InputError("The archive holds no table. Export it again.")
        members = {}
        for name, member in wanted.items():
            with archive.open(member) as file:
                members[name] = file.read(member.file_size)
        return members
