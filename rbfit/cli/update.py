"""rbfit update"""

from argparse import ArgumentParser, Namespace
from contextlib import nullcontext
from typing import TYPE_CHECKING

from rbfit.cli.console import ALARM, Console
from rbfit.cli.output import add_result_arguments, check_outputs, write_result
from rbfit.cli.reading import add_reading_arguments, free_parts, read_spans, reading_as_before, reading_notes
from rbfit.display.files import held
from rbfit.display.text import paragraph
from rbfit.errors import InputError
from rbfit.models import catalog
from rbfit.telemetry import Telemetry

if TYPE_CHECKING:
    from rbfit.results.result import Result


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="a file from `rbfit fit --save` or from an earlier update")
    parser.add_argument("files", nargs="+", metavar="FILE", help="new passes; they are read as the old ones were")
    add_reading_arguments(parser)
    add_result_arguments(parser)


def run(args: Namespace, console: Console) -> int:
    check_outputs(args, args.files)

    from rbfit.analysis.operations.update import update
    from rbfit.results.loading import load

    # The lock spans the load too, or a second update would start from the same old fit.
    with held(args.save, lambda: console.tell("waiting for another update")) if args.save else nullcontext():
        old = load(args.result)
        records = _read(old, args)
        result = update(old, records, progress=console.tell)
        assert result.update is not None
        if not result.converged:
            args.save = None
        write_result(result, args)
    notes = reading_notes(records)
    notes += [f"{result.update.ignored} rows are in the fit already, and are ignored."] * bool(result.update.ignored)
    notes += ["The fit has not converged, so it is not saved."] * (not result.converged)
    if args.json:
        console.print_json(result.to_dict() | {"notes": notes})
    else:
        console.print("\n\n".join([result.text(), *(paragraph(note, "note: ") for note in notes)]))
    return 1 if not result.converged else 0 if result.update.agrees else ALARM


def _read(old: "Result", args: Namespace) -> list[Telemetry]:
    source = old.data[-1].source
    before = dict(source.options)
    if "wheel_speed" in old.data[-1]:  # also on a day without a slew
        before["sensors"] = [*{*before.get("sensors", ()), "wheels"}]
    try:
        spans = read_spans(args.files, args := reading_as_before(args, before))
    except InputError as error:
        # A result of format 1 or 2 knows its columns, but not the options that named them.
        named = [one for one in source.columns if not source.options and one.role != "time"]
        known = {
            "columns": {one.role: one.header for one in named},
            "units": {one.role: one.unit for one in named if one.unit},
        }
        try:
            spans = read_spans(args.files, reading_as_before(args, known))
        except InputError:
            raise error from None
    return free_parts(spans, args, catalog.is_slow(old.model.name))
