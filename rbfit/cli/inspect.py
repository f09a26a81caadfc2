"""rbfit inspect"""

from argparse import ArgumentParser, Namespace
from typing import Any

from rbfit.cli.console import Console
from rbfit.cli.output import add_plot_argument, check_outputs
from rbfit.cli.reading import add_reading_arguments, read_files, windows_of, with_orbit
from rbfit.display.text import paragraph, printable, quantity_text, table
from rbfit.errors import InputError
from rbfit.telemetry import Telemetry, describe
from rbfit.telemetry.channels import SENSORS


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE")
    add_reading_arguments(parser)
    parser.add_argument("--sensor", action="append", choices=list(SENSORS), help="read this sensor at its own times")
    add_plot_argument(parser, "the channels, with any windows shaded")


def run(args: Namespace, console: Console) -> int:
    check_outputs(args, args.files)
    records = read_files(args.files, args)
    if args.plot and len(records) > 1:
        raise InputError("--plot shows one record. Give one file, or join the files with --merge.")
    summaries = [_inspect(record, args) for record in records]
    if args.json:
        console.print_json(summaries[0] if len(summaries) == 1 else {"files": summaries})
    else:
        console.print("\n\n\n".join(map(_text, summaries)))
    return 0


def _inspect(record: Telemetry, args: Namespace) -> dict[str, Any]:
    windows = windows_of(record, args) if args.window else []
    record = record.with_source(windows[0].source) if windows else with_orbit([record], args)[0]
    if args.plot:
        from rbfit.display.figures import save_figure
        from rbfit.telemetry.figure import record_figure

        save_figure(record_figure(record, windows), args.plot)
    return describe(record) | {"windows": [describe(window)["span"] | {"samples": len(window)} for window in windows]}


def _kind(metadata: dict[str, str]) -> str:
    return metadata.get("ATTITUDE_TYPE") or metadata.get("TABLE", "")


def _text(summary: dict[str, Any]) -> str:
    span = summary["span"]
    facts = [f"span: {span['text']} ({quantity_text(span['duration'], 's')})"]
    if summary["median_step"]:
        facts.append(f"usual step: {quantity_text(summary['median_step'], 's')}")
    facts += [f"orbit: {summary['orbit']}"] * bool(summary["orbit"])
    facts.append(
        "dropped rows: " + (", ".join(f"{n} ({reason})" for reason, n in summary["dropped"].items()) or "none")
    )
    facts += [f"missing {name} values: {one['missing']}" for name, one in summary["channels"].items() if one["missing"]]
    if summary["ignored_columns"]:
        facts.append("columns not used: " + ", ".join(summary["ignored_columns"]))
    facts.append(f"gaps: {summary['gap_count'] or 'none'}")
    blocks = [
        printable(f"{summary['file']}: {summary['samples']} samples, {summary['format']}"),
        table(("column", "role", "unit"), [(c["header"], c["role"], c["unit"]) for c in summary["columns"]]),
        "\n".join(paragraph(fact) for fact in facts),
    ]
    if summary["gaps"]:
        title = "gap" if len(summary["gaps"]) == summary["gap_count"] else "longest gaps"
        blocks.append(
            table((title, "length"), [(g["text"], quantity_text(g["duration"], "s")) for g in summary["gaps"]])
        )
    if summary["segments"]:
        rows = [(s["span"]["text"], s["samples"], _kind(s["metadata"])) for s in summary["segments"]]
        blocks.append(table(("segment", "samples", "type"), rows, "<><"))
    if summary["windows"]:
        blocks.append(table(("window", "samples"), [(w["text"], w["samples"]) for w in summary["windows"]], "<>"))
    return "\n\n".join([*blocks, *(paragraph(note, "note: ") for note in summary["notes"])])
