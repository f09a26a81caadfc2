"""An orbit from its file: TLEs, a CCSDS OMM or OEM, or a table of positions. The content decides which."""

import csv
import datetime as dt
import json
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import reduce
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np

import rbfit  # for `read`, which loads on first use: a table of positions is a record like any other
from rbfit.errors import InputError
from rbfit.orbit import earth, track
from rbfit.orbit.elements import KEYS
from rbfit.orbit.orbit import Orbit

_FRAMES = {
    "fixed": r"itrf\d*|itrs|ecef|ecf|ecr|efg|tdr|grc|gtod|pef|wgs ?84",
    "of date": "teme|tod|mod",
    "J2000": "j2000|j2k|eme2000|gcrf|gcrs|icrf|eci",
}
_SCALES = ("UTC", "UT1", "TAI", "GPS", "TT", "TDB", "TCG", "TCB")
_MOST_DEPARTURE = 0.03  # of gravity. The Earth's bulge makes 0.002, and a frame that turns with it 0.13.
_MOST_BYTES = 1 << 28
_PAIR = re.compile(r"^[ \t]*(\w+)[ \t]*=([^\n\[]*)|<(?:\w+:)?(\w+)(?: [^<>]*)?>([^<>]+)</", re.MULTILINE)


def read_orbit(source: Any) -> Orbit:
    """From a path, an open text file, a table or a record with positions, or an `Orbit`."""
    if isinstance(source, Orbit):
        return source
    is_path = isinstance(source, str | os.PathLike)
    name = Path(os.fsdecode(source)).name if is_path else "the orbit"
    try:
        text = _text(source) if is_path else source.read() if hasattr(source, "readline") else ""
        if re.search(r"CCSDS_OEM_VERS|<(\w+:)?stateVector", text):
            if not (segments := [_of_segment(*one) for one in _segments(text)]):
                raise InputError("The message has no positions. Export it again.")
            return replace(reduce(Orbit.updated, segments), name=name)
        if sets := list(_messages(text) if "MEAN_MOTION" in text else _two_line_sets(text)):
            return _of_sets(name, sets)
        return replace(_of_table(source, text), name=name)
    except InputError as error:
        raise InputError(f"{source if is_path else name}: {error}") from None


def _text(path: str | os.PathLike[str]) -> str:
    try:
        with open(os.path.expanduser(path), "rb") as file:
            raw = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"The orbit cannot be read ({error.strerror}). Check the path.") from None
    if len(raw) > _MOST_BYTES:
        raise InputError("The orbit's file is too large. Export only the span of the record.")
    return "\n".join(
        raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace").splitlines()
    )


def _expect(fields: Mapping[str, Any], key: str, *allowed: str) -> str:
    if (value := str(fields.get(key) or allowed[0]).upper()) not in allowed:
        raise InputError(f"{key} is {value}. Export the orbit with {' or '.join(allowed)}.")
    return value


# Elements


def _two_line_sets(text: str) -> Iterator[tuple[str, list[float]]]:
    lines = [
        (n, line.strip()) for n, line in enumerate(text.split("\n"), 1) if re.match(r"\s*[12] [ \w]{4}\d[A-Z ] ", line)
    ]
    if not any(re.match(r"1 .{5}[A-Z]|2 .*\d{7} ", line) for _, line in lines):
        return
    from sgp4 import earth_gravity, io

    for number, line in lines:
        if line[68:69] != (expected := str(io.compute_checksum(line))):
            raise InputError(
                f"Line {number} of the TLE should have the checksum {expected} in column 69, but has "
                f"{line[68:69] or 'none'}, so it is mistyped or cut short. Copy it again, with its spaces."
            )
    for (number, first), (_, second) in zip(lines[::2], [*lines[1::2], (0, "")], strict=False):
        try:
            one = io.twoline2rv(first, second, earth_gravity.wgs72)
        except (ValueError, ArithmeticError, TypeError):
            raise InputError(f"Line {number} and the next are not the two lines of a TLE. Copy them again.") from None
        _expect({"the ephemeris type": first[62].strip()}, "the ephemeris type", "0", "2")
        epoch = dt.datetime(one.epochyr, 1, 1, tzinfo=dt.UTC).timestamp() + (one.epochdays - 1) * earth.DAY
        *angles, node = np.degrees([one.argpo, one.inclo, one.mo, one.nodeo])
        yield str(one.satnum), [epoch, one.bstar, one.ecco, *angles, one.no_kozai * 720 / np.pi, node]


def _groups(text: str) -> list[dict[str, str]]:
    """The keywords of KVN or XML. One that comes again begins the next group."""
    groups: list[dict[str, str]] = [{}]
    for match in _PAIR.finditer(text):
        key, value = match[1] or match[3], (match[2] or match[4] or "").strip()
        if key in groups[-1] and key not in ("COMMENT", "USER_DEFINED"):
            groups.append({})
        groups[-1][key] = value
    return groups


def _messages(text: str) -> Iterator[tuple[str, list[float]]]:
    start = text.lstrip()[0]
    try:
        found = json.loads(text) if start in "[{" else _groups(text)
        found = list(csv.DictReader(text.strip().split("\n"))) if found == [{}] else found
        for fields in [found] if isinstance(found, dict) else found:
            _expect(fields, "MEAN_ELEMENT_THEORY", "SGP4", "SGP/SGP4")
            for key, usual in (("CENTER_NAME", "EARTH"), ("REF_FRAME", "TEME"), ("TIME_SYSTEM", "UTC")):
                _expect(fields, key, usual)
            yield (
                str(fields.get("NORAD_CAT_ID") or "").lstrip("0"),
                [date_of(fields["EPOCH"]), *(float(fields[key]) for key in KEYS)],
            )
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, AttributeError, RecursionError, csv.Error) as error:
        fault = f"lacks {error}" if isinstance(error, KeyError) else f"cannot be read ({error})"
        raise InputError(f"The OMM {fault}. Export it again, with the elements of SGP4.") from None


def date_of(given: Any) -> float:
    """Of ISO 8601 text, by the month or by the day of the year, or of a datetime. UTC unless it names a zone."""
    text = str(given).strip()
    try:
        if ordinal := re.match(r"\d{4}-\d{3}(?!\d)", text):
            text = f"{dt.datetime.strptime(ordinal[0], '%Y-%j'):%Y-%m-%d}{text[8:]}"
        date = dt.datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"The epoch {text[:60]!r} is no date. Write it like 2026-03-01T12:00:00.") from None
    return (date if date.tzinfo else date.replace(tzinfo=dt.UTC)).timestamp()


def _of_sets(name: str, found: list[tuple[str, list[float]]]) -> Orbit:
    if len(crafts := sorted({craft for craft, _ in found})) > 1:
        raise InputError(
            f"It has the elements of {len(crafts)} objects, such as {crafts[0]} and {crafts[1]}. Keep one's."
        )
    sets = np.array([row for _, row in reversed(found)])  # of two for one epoch, the later is the correction
    eccentricity, motion = (sets[:, 1 + KEYS.index(key)] for key in ("ECCENTRICITY", "MEAN_MOTION"))
    if not (np.isfinite(sets).all() and (motion > 0).all() and ((eccentricity >= 0) & (eccentricity < 1)).all()):
        raise InputError("The elements are those of no closed orbit. Copy them again.")
    return Orbit(name, crafts[0], sets[np.unique(sets[:, 0], return_index=True)[1]])


# Positions


def _segments(text: str) -> Iterator[tuple[dict[str, str], list[list[str]]]]:
    """Of an OEM: the metadata, and rows of the epoch, x, y and z."""
    text = re.sub(r"(?s)COVARIANCE_START.*?COVARIANCE_STOP|<(\w+:)?covarianceMatrix>.*?covarianceMatrix>", "", text)
    for part in re.split(r"META_START|<(?:\w+:)?metadata>", text)[1:]:
        groups = _groups(part)
        rows = [[one.get(key, "") for key in ("EPOCH", "X", "Y", "Z")] for one in groups if "EPOCH" in one]
        lines = [line.split() for line in re.findall(r"(?m)^\s*\d{4}-.*", part)]
        if short := [cells[0] for cells in lines if len(cells) not in (7, 10)]:
            raise InputError(f"The line for {short[0][:40]} has not six numbers, or nine. Export the message again.")
        if rows := rows or [cells[:4] for cells in lines]:
            yield groups[0], rows


def _of_segment(meta: dict[str, str], rows: list[list[str]]) -> Orbit:
    _expect(meta, "CENTER_NAME", "EARTH")
    scale, frames = _expect(meta, "TIME_SYSTEM", *_SCALES), _frames_in(meta.get("REF_FRAME", ""))
    if len(frames) != 1:
        raise InputError(f"REF_FRAME is {meta.get('REF_FRAME', 'missing')}. Export it in EME2000, GCRF, TEME or ITRF.")
    epochs, *axes = zip(*rows, strict=True)
    table = {"time": [one.removesuffix("Z") for one in epochs]} | dict(
        zip(("x [km]", "y [km]", "z [km]"), map(list, axes), strict=True)
    )
    return _of_record(rbfit.read(table, units={"time": "utc" if scale == "UT1" else scale}), frames)


def _frames_in(text: str) -> list[str]:
    return [frame for frame, names in _FRAMES.items() if re.search(rf"(?i)(?<![a-z])({names})(?![a-z])", text)]


def _of_table(source: Any, text: str) -> Orbit:
    remedy = "Give a TLE, an OMM, an OEM, or a table with dates and columns such as 'x_j2000 [km]'."
    try:
        record = rbfit.read(StringIO(text) if hasattr(source, "readline") else source)
    except InputError as error:
        cause = "" if "No nutation" in str(error) else f" As a table: {error}"
        raise InputError(f"This is no orbit. {remedy}{cause}") from None
    if "position" not in record or record.source.clock.epoch_ns is None:
        raise InputError(f"The table has no {'dates' if 'position' in record else 'positions'}. {remedy}")
    headers = " ".join(one.header for one in record.source.columns if one.role in ("x", "y", "z"))
    comments = " ".join(re.findall(r"(?im)^\W*(?:#|ref|frame|coordinate).*", text[:4096]))
    named = _frames_in(headers) or _frames_in(comments)
    return _of_record(record, named if len(named) == 1 else ["J2000", "fixed"])


def _of_record(record: Any, frames: list[str]) -> Orbit:
    """In that one of these frames in which the positions fall freely."""
    whole = np.isfinite(record.position).all(axis=1) & record.position.any(axis=1)  # a receiver with no fix gives zeros
    dates, position = record.source.clock.dates(record.time[whole]), record.position[whole]
    if not dates.size or (low := earth.height(position) < earth.LOWEST).any():
        when = f" at {earth.date_text(dates[low][0])}" if dates.size else ""
        raise InputError(f"The craft is below 100 km{when}, and so has decayed. Check the positions' unit.")
    given, tracks = track.thinned(np.column_stack([dates, position])), []
    for frame in frames:
        axes = {"fixed": earth.fixed_axes, "of date": earth.axes_of_date}.get(frame)
        tracks.append(np.column_stack([given[:, 0], earth.turned(axes(given[:, 0]), given[:, 1:])]) if axes else given)
    if track.departure(best := min(tracks, key=track.departure)) > _MOST_DEPARTURE:
        raise InputError(
            f"The positions do not follow an orbit about the Earth in {' or '.join(frames)} axes. Check their frame, "
            "their unit and their dates. A low orbit needs eight or more, at most ten minutes apart."
        )
    return Orbit("", positions=best)
