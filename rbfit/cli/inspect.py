"""rbfit inspect"""

from argparse import ArgumentParser, Namespace
from typing import Any

from rbfit.cli.output import add_plot_argument, check_outputs, print_json
from rbfit.cli.reading import add_reading_arguments, read_file, windows_of
from rbfit.display.text import paragraph, printable, quantity_text, table
from rbfit.telemetry import describe


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE")
    add_reading_arguments(parser)
    add_plot_argument(parser, "the channels, with any windows shaded")


def run(args: Namespace) -> int:
    check_outputs(args, [args.file])
    record = read_file(args.file, args)
    windows = windows_of(record, args) if args.window else []
    summary = describe(record)
    summary["windows"] = [describe(window)["span"] | {"samples": len(window)} for window in windows]
    if args.plot:
        from rbfit.display.figures import save_figure
        from rbfit.report.record_figure import record_figure

        save_figure(record_figure(record, windows), args.plot)
    if args.json:
        print_json(summary)
    else:
        print(_text(summary))
    return 0


def _text(summary: dict[str, Any]) -> str:
    span = summary["span"]
    facts = [f"span: {span['text']} ({quantity_text(span['duration'], 's')})"]
    if summary["median_step"]:
        facts.append(f"usual step: {quantity_text(summary['median_step'], 's')}")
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
        rows = [(s["span"]["text"], s["samples"], s["metadata"].get("ATTITUDE_TYPE", "")) for s in summary["segments"]]
        blocks.append(table(("segment", "samples", "type"), rows, "<><"))
    if summary["windows"]:
        blocks.append(table(("window", "samples"), [(w["text"], w["samples"]) for w in summary["windows"]], "<>"))
    return "\n\n".join([*blocks, *(paragraph(note, "note: ") for note in summary["notes"])])
