"""The options that say how to read a file, and which part of it to use."""

from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from rbfit.errors import InputError
from rbfit.models import catalog
from rbfit.telemetry import Telemetry, parse_window, read
from rbfit.telemetry.formats.text.decoding import expand
from rbfit.units import parse_quantity


def add_reading_arguments(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("reading")
    add = group.add_argument
    add("--window", action="append", default=[], metavar="T0:T1|auto", help="use this span, or find the free rotation")
    add("--column", action="append", default=[], metavar="ROLE=HEADER", help="such as time=MET or rates=gx,-gy,gz")
    add("--unit", action="append", default=[], metavar="ROLE=UNIT", help="such as time=h or rates=0.061deg/s")
    add("--orbit", metavar="FILE", help="the craft's orbit: TLEs, an OMM, an OEM or a table of positions")
    add("--sample-rate", metavar="HZ", help="for a file with no time column")
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="for dates such as 01/02/2026")
    add("--decimal", choices=(".", ","), metavar=".|,", help="for numbers such as 1,234")
    add("--sheet", help="a workbook's sheet or an archive's table: its name, its number, or all")
    add("--merge", action="store_true", help="the files are columns of one record, each with its own times")
    add("--encoding", help="of a text file, if detection fails")
    add("--keep-clipped", action="store_true", help="keep gyro samples at the sensor's limit")


def pairs(words: list[str], flag: str, form: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for word in words:
        name, equals, value = word.partition("=")
        if not name.strip() or (not equals and "[" not in form):
            raise InputError(f"{flag} takes {form}, not {word!r}.")
        if name.strip() in found:
            raise InputError(f"{flag} {name.strip()} is given twice; keep one.")
        found[name.strip()] = value.strip()
    return found


def expand_patterns(args: Namespace) -> None:
    """Windows shells pass *.csv on as it is."""
    if getattr(args, "each", False) and args.merge:
        raise InputError("--each fits the files one by one, and --merge joins them. Leave one out.")
    args.files = [path for pattern in args.files for path in expand(pattern)]


def asks_for_wheels(args: Namespace) -> bool:
    """By their axes, or by a parameter of theirs."""
    values = [text for option in ("set", "free", "bounds", "prior") for text in getattr(args, option, [])]
    return bool(getattr(args, "wheel", [])) or any(text.strip().startswith("wheel") for text in values)


def read_file(path: str | list[str], args: Namespace) -> Telemetry:
    rate = args.sample_rate and parse_quantity(args.sample_rate.lower().removesuffix("hz"), "")
    record = read(
        path,
        columns=pairs(args.column, "--column", "ROLE=HEADER"),
        units=pairs(args.unit, "--unit", "ROLE=UNIT"),
        sample_rate=rate,
        date_order=args.date_order,
        sheet=args.sheet,
        encoding=args.encoding,
        decimal=args.decimal,
        keep_clipped=args.keep_clipped,
        merge=getattr(args, "merge", False),
        sensors=[*(getattr(args, "sensor", None) or ()), *["wheels"] * asks_for_wheels(args)],
    )
    if wants_free_windows(args):
        source = replace(record.source, options={**record.source.options, "window": "auto"})
        record = record.with_source(source)
    return record


def reading_as_before(args: Namespace, before: Mapping[str, Any]) -> Namespace:
    """With the options that a record was read with, wherever none is given now."""
    filled = {
        name: getattr(args, name, None) or before.get(name)
        for name in ("date_order", "decimal", "sheet", "encoding", "keep_clipped")
    }
    filled |= {
        "sample_rate": args.sample_rate or (rate := before.get("sample_rate")) and str(rate),
        "sensor": before.get("sensors"),
    }
    for flag, key in (("column", "columns"), ("unit", "units")):
        now = pairs(getattr(args, flag), f"--{flag}", "ROLE=VALUE")
        filled[flag] = [f"{role}={value}" for role, value in (before.get(key, {}) | now).items()]
    filled["window"] = [*args.window, *["auto"] * ("window" in before and not wants_free_windows(args))]
    return Namespace(**vars(args) | filled)


def _spans_of(record: Telemetry, args: Namespace) -> list[Telemetry]:
    spans = [parse_window(text, record) for text in args.window if text.lower() != "auto"] or [record]
    spans.sort(key=lambda span: span.time[0])
    for earlier, later in zip(spans, spans[1:], strict=False):
        if later.time[0] < earlier.time[-1]:
            raise InputError(
                f"the windows {earlier.span} and {later.span} overlap, which counts samples twice. Part them."
            )
    return with_orbit(spans, args)


def with_orbit(spans: list[Telemetry], args: Namespace) -> list[Telemetry]:
    """It comes after the windows, since it need cover only those."""
    if not getattr(args, "orbit", None):
        return spans
    first = spans[0].with_orbit(args.orbit)
    return [first, *(span.with_orbit(first.orbit) for span in spans[1:])]


def wants_free_windows(args: Namespace) -> bool:
    return "auto" in map(str.lower, args.window)


def windows_of(record: Telemetry, args: Namespace) -> list[Telemetry]:
    """The parts of a record that --window names. Beside spans, `auto` looks for free rotation within them."""
    return free_parts(_spans_of(record, args), args, False)


def free_parts(spans: list[Telemetry], args: Namespace, across_gaps: bool) -> list[Telemetry]:
    if not wants_free_windows(args):
        return spans
    from rbfit.analysis.passes.windows import free_windows

    return [window for span in spans for window in free_windows(span, across_gaps=across_gaps)]


def read_records(paths: list[str], args: Namespace, across_gaps: bool = False) -> list[Telemetry]:
    is_slow = catalog.is_slow(getattr(args, "model", None) or "")
    return free_parts(read_spans(paths, args), args, across_gaps or is_slow)


def read_files(paths: list[str], args: Namespace) -> list[Telemetry]:
    """A record for each file, or with --merge one for all."""
    return [read_file(paths, args)] if getattr(args, "merge", False) else [read_file(path, args) for path in paths]


def read_spans(paths: list[str], args: Namespace) -> list[Telemetry]:
    """The files, or their spans, before --window auto has looked at them."""
    files = read_files(paths, args)
    for index, record in enumerate(files):
        if twins := [other for other in files[:index] if other.source.sha256 == record.source.sha256]:
            raise InputError(
                f"{record.source.path} repeats {twins[0].source.path}, which counts samples twice. Drop one."
            )
    return [window for record in files for window in _spans_of(record, args)]


def reading_notes(records: list[Telemetry]) -> list[str]:
    """What reading changed or left out, once for each file."""
    sources = {record.source.path: record for record in records}.values()
    return [f"{record.name}: " * (len(sources) > 1) + note for record in sources for note in record.source.notes]
