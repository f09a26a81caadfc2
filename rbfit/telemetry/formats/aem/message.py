"""CCSDS attitude ephemeris messages in keyword = value notation, versions 1 and 2."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field

import numpy as np

from rbfit.errors import InputError
from rbfit.telemetry.cleaning.agreement import attitude_misfit
from rbfit.telemetry.cleaning.rows import tidy
from rbfit.telemetry.formats.aem.names import NamedColumns, find_names
from rbfit.telemetry.formats.aem.types import WIDTHS, is_inertial, reference_frame, to_channels
from rbfit.telemetry.record import Telemetry
from rbfit.telemetry.source import Clock, Column, Source
from rbfit.telemetry.table import MISSING, TEXT, shorten
from rbfit.telemetry.times import dates
from rbfit.telemetry.times.seconds import since_first
from rbfit.telemetry.validation import WRONG_NORM, normalised

_NEXT = {"": "META_START", "META_START": "META_STOP", "META_STOP": "DATA_START", "DATA_START": "DATA_STOP"}
_NEXT["DATA_STOP"] = "META_START"
_ELAPSED = ("MET", "MRT")  # time systems whose epochs count from an event


@dataclass
class _Segment:
    line: int
    meta: dict[str, str] = field(default_factory=dict)
    lines: list[int] = field(default_factory=list)
    rows: list[str] = field(default_factory=list)
    comments: list[str] = field(default_factory=list)  # those above its first row

    def where(self, row: int) -> str:
        return f"Line {self.lines[row]}"


def read_aem(text: str, path: str, sha256: str, leave_out: set[str]) -> Telemetry:
    version, segments = _parse(text)
    systems = {segment.meta.get("TIME_SYSTEM", "UTC").upper() for segment in segments}
    if len(systems) > 1:
        raise InputError(f"The segments use the time systems {', '.join(sorted(systems))}. Save one file for each.")
    system = systems.pop()

    instants: list[tuple[np.ndarray, np.ndarray]] = []
    parts, columns = [], {Column("epoch", "time", "date"): None}
    notes, misshapen = _notes(segments), []
    for segment in segments:
        named = _named_columns(segment)
        epochs, numbers = _numbers(segment) if named is None else _picked(segment, named)
        if named is not None or segment.meta["ATTITUDE_TYPE"].upper().startswith("QUATERNION"):
            _, wrong, said = normalised(numbers[:, :4], segment.where, "Correct the lines or ATTITUDE_TYPE.")
            numbers[wrong, :4] = np.nan
            misshapen.append(wrong + sum(len(ns) for ns, _ in instants))
            notes += said
        instants.append(_epochs(segment, epochs, system))
        try:
            if named is None:
                part = _channels(segment.meta, (instants[-1][0] - instants[-1][0][0]) / 1e9, numbers, version, notes)
            else:
                part = named.channels(segment.meta, numbers, version)
                notes.append("The columns were taken as a comment names them, in degrees unless it says otherwise.")
        except InputError as error:
            raise InputError(f"In the segment at line {segment.line}, {error}") from None
        parts.append({name: values for name, values in part.items() if name not in leave_out})
        kind = segment.meta["ATTITUDE_TYPE"]
        units = {"quaternion": "" if kind.upper().startswith("Q") else "deg", "nutation": "deg"}
        rate_unit = "1/s" if kind.upper() == "QUATERNION/DERIVATIVE" else "deg/s"
        columns |= {Column(kind, name, units.get(name, rate_unit)): None for name in parts[-1]}

    ns, in_leap = (np.concatenate(arrays) for arrays in zip(*instants, strict=True))
    if system in _ELAPSED:
        time, clock = ns / 1e9, Clock(system=system)
    else:
        time, clock = since_first(ns, in_leap, system)
        notes += [f"The dates are in {system}, as the message gives them."] * (system != "UTC")
    label = np.repeat(np.arange(len(segments)), [len(segment.rows) for segment in segments])
    channels: dict[str, np.ndarray] = {}
    for index, part in enumerate(parts):
        for name, values in part.items():
            if name not in channels:
                channels[name] = np.full((len(time), *values.shape[1:]), np.nan)
            channels[name][label == index] = values
    if not channels:
        raise InputError("--column (columns=) leaves out every channel of the message. Keep at least one.")
    source = Source(
        path,
        sha256,
        f"CCSDS AEM version {version}",
        tuple(columns),
        clock=clock,
        segments=tuple(segment.meta for segment in segments),
        notes=tuple(notes),
    )
    return tidy(
        time, channels, {}, source, segment=label if len(segments) > 1 else None, blanked={WRONG_NORM: misshapen}
    )


def _channels(
    meta: dict[str, str], time: np.ndarray, numbers: np.ndarray, version: int, notes: list[str]
) -> dict[str, np.ndarray]:
    """A segment's channels. Beside EULER_ROT_SEQ, writers of QUATERNION/RATE mean two things: the attitude decides."""
    part, kind = to_channels(meta, numbers, version), meta["ATTITUDE_TYPE"].upper()
    if not kind.endswith("/RATE") or "EULER_ROT_SEQ" not in meta:
        return part
    if kind == "QUATERNION/RATE":
        body = to_channels({key: value for key, value in meta.items() if key != "EULER_ROT_SEQ"}, numbers, version)
        as_angles, as_body = (attitude_misfit(time, one["rates"], one["quaternion"]) for one in (part, body))
        if as_body is not None and as_body < min(0.1, (1.0 if as_angles is None else as_angles) / 3):
            notes.append("The three rates were read as body rates in RATE_FRAME, since those fit the quaternions.")
            return body
    notes.append("The three rates of a /RATE type were read as rates of the EULER_ROT_SEQ angles.")
    return part


def _named_columns(segment: _Segment) -> NamedColumns | None:
    """The columns as a comment names them, if the lines are not those of a standard type."""
    width = len(segment.rows[0].split()) - 1
    return None if WIDTHS.get(segment.meta["ATTITUDE_TYPE"].upper()) == width else find_names(segment.comments, width)


def _picked(segment: _Segment, named: NamedColumns) -> tuple[list[str], np.ndarray]:
    epochs, numbers = [], np.empty((len(segment.rows), len(named.places)))
    for row, (line, text) in enumerate(zip(segment.lines, segment.rows, strict=True)):
        epoch, *cells = text.split()
        if len(cells) != named.width:
            raise InputError(f"Line {line} has {len(cells)} cells after the epoch, not {named.width}. Correct it.")
        epochs.append(epoch)
        numbers[row] = [
            math.nan if cells[j].lower() in MISSING else _number(cells[j], line, j + 2) for j in named.places
        ]
    return epochs, numbers


def _parse(text: str) -> tuple[int, list[_Segment]]:
    version, state = "", ""
    segments: list[_Segment] = []
    comments: list[str] = []
    for number, line in enumerate(text.split("\n"), 1):
        line = line.strip()
        if not line or line.upper().startswith(("COMMENT", "```")):
            comments.append(line[7:])
            continue
        key, equals, value = (part.strip() for part in line.partition("="))
        if line.upper() == _NEXT[state]:
            state = line.upper()
            if state == "META_START":
                segments.append(_Segment(number))
        elif state == "DATA_START" and not equals and line.upper() not in _NEXT:
            if not segments[-1].rows:
                segments[-1].comments = comments[-200:]
            segments[-1].lines.append(number)
            segments[-1].rows.append(line)
        elif equals and state == "META_START":
            segments[-1].meta[key.upper()] = value
        elif equals and not state:
            version = value if key.upper() == "CCSDS_AEM_VERS" else version
        else:
            raise InputError(f"Line {number}: expected {_NEXT[state]}, but found {shorten(line)}. Correct the line.")
    if not re.fullmatch(r"[12](\.\d+)?", version):
        raise InputError(f"CCSDS_AEM_VERS is {version!r}. Export the message as version 1.0 or 2.0.")
    if state != "DATA_STOP":
        raise InputError(f"The message ends before {_NEXT[state]}, so it is incomplete. Export or copy it again.")
    segments = [segment for segment in segments if segment.rows]
    if not segments:
        raise InputError("The message has no attitude lines. Export it again.")
    for segment in segments:
        for key in ("REF_FRAME_A", "REF_FRAME_B", "ATTITUDE_TYPE"):
            if not segment.meta.get(key):
                raise InputError(f"The segment at line {segment.line} has no {key}. Add it to the metadata.")
    return int(version[0]), segments


def _numbers(segment: _Segment) -> tuple[list[str], np.ndarray]:
    kind = segment.meta["ATTITUDE_TYPE"].upper()
    if kind not in WIDTHS:
        raise InputError(
            f"The segment at line {segment.line} has the type {kind!r}. Use one of {', '.join(WIDTHS)}, "
            "or name each column by one word in a COMMENT."
        )
    epochs, numbers = [], np.empty((len(segment.rows), WIDTHS[kind]))
    for row, (line, text) in enumerate(zip(segment.lines, segment.rows, strict=True)):
        epoch, *cells = text.split()
        if len(cells) != WIDTHS[kind]:
            raise InputError(
                f"Line {line} has {len(cells)} numbers after the epoch, but {kind} needs {WIDTHS[kind]}. "
                "Correct the line or ATTITUDE_TYPE."
            )
        epochs.append(epoch)
        numbers[row] = [_number(cell, line, column) for column, cell in enumerate(cells, 2)]
    return epochs, numbers


def _number(cell: str, line: int, column: int) -> float:
    try:
        value = float(cell.replace("D", "e"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"Line {line}, column {column}: {shorten(cell)} is not a number. Correct it.")
    return value


def _epochs(segment: _Segment, epochs: list[str], system: str) -> tuple[np.ndarray, np.ndarray]:
    ns, in_leap = np.zeros(len(epochs), np.int64), np.zeros(len(epochs), bool)
    if system not in _ELAPSED and (quick := dates.parse_iso_column(np.array(epochs, TEXT))):
        return quick[0], in_leap
    for row, epoch in enumerate(epochs):
        if system in _ELAPSED and (m := re.fullmatch(r"0000-(?:00-)?(\d{2,3})T(\d\d):(\d\d):(\d\d\.?\d*)Z?", epoch)):
            ns[row] = round((((int(m[1]) * 24 + int(m[2])) * 60 + int(m[3])) * 60 + float(m[4])) * 1e9)
        elif instant := dates.parse_date(epoch):
            ns[row], in_leap[row] = instant.ns, instant.leap and system == "UTC"
        else:
            raise InputError(
                f"Line {segment.lines[row]}: {shorten(epoch)} is not an epoch. "
                "Write it like 2026-03-28T22:00:00 or 2026-087T22:00:00."
            )
    return ns, in_leap


def _notes(segments: list[_Segment]) -> list[str]:
    notes = []
    if len(segments) > 1:
        notes.append(f"The message has {len(segments)} segments. No trajectory is carried from one to the next.")
    for frame in dict.fromkeys(reference_frame(segment.meta) for segment in segments):
        if not is_inertial(frame):
            notes.append(f"Attitude and rates are relative to {frame}, which may rotate; models assume it is inertial.")
    return notes
