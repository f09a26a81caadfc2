"""rbfit history"""

from argparse import ArgumentParser, Namespace

import numpy as np

from rbfit.cli.console import Console
from rbfit.cli.modelling import add_sensor_argument, add_set_argument, build_model
from rbfit.cli.output import add_plot_argument, check_outputs
from rbfit.cli.reading import add_reading_arguments, read_records
from rbfit.display.cells import without_formulas
from rbfit.display.files import write_whole
from rbfit.display.text import display_unit, paragraph, printable, table, with_error
from rbfit.telemetry import Telemetry, to_csv
from rbfit.telemetry.channels import CHANNELS, DERIVED

_ROWS_SHOWN = 12


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="body rates or another sensor: passes, beacons or one long record"
    )
    add_sensor_argument(parser)
    add_set_argument(parser)
    add_reading_arguments(parser)
    parser.add_argument("--output", metavar="CSV", help="write every row, as a table that rbfit fit reads")
    add_plot_argument(parser, "each quantity with its sigma")
    parser.set_defaults(torque=[], part=[])


def run(args: Namespace, console: Console) -> int:
    check_outputs(args, args.files)
    records = read_records(args.files, args, across_gaps=True)

    from rbfit.analysis.passes.history import history
    from rbfit.fitting.reduction import ARBITRARY
    from rbfit.results.findings import plain

    found = history(records, build_model("rigid", args), progress=console.tell)
    notes = found.source.notes
    scaled = ARBITRARY not in notes
    units = {name: CHANNELS[name].unit if name in CHANNELS else "s" for name in found.channels}
    units |= {} if scaled else dict.fromkeys(set(DERIVED) & set(found.channels), "arbitrary scale")
    if args.output:
        write_whole(args.output, _csv(found))
    if args.plot:
        from rbfit.display.figures import save_figure
        from rbfit.report.history_figure import history_figure

        save_figure(history_figure(found, units), args.plot)
    if args.json:
        columns = {"time": found.time, **found.channels} | {f"{name}_sigma": one for name, one in found.sigma.items()}
        about = {"epoch": found.source.epoch, "units": units, "arbitrary_scale": not scaled, "notes": notes}
        console.print_json(plain(columns | about))
    else:
        console.print("\n\n".join([_text(found, units, args.output), *(paragraph(note, "note: ") for note in notes)]))
    return 0


def _csv(found: Telemetry) -> str:
    """With the file's dates, if it had them, and the notes as comments."""
    header, *rows = to_csv(found.time, found.channels, {"time_constant": "s"}, found.sigma).splitlines()
    if found.source.epoch:
        clock = found.source.clock.in_utc()
        header = "time," + header.partition(",")[2]
        rows = [f"{clock.date(at)},{row.partition(',')[2]}" for at, row in zip(found.time, rows, strict=True)]
    comments = [f"rbfit history of {found.name}", *found.source.notes]
    return "\n".join([*(f"# {without_formulas(comment)}" for comment in comments), header, *rows, ""])


def _text(found: Telemetry, units: dict[str, str], output: str | None) -> str:
    shown = np.unique(np.linspace(0, len(found) - 1, _ROWS_SHOWN).round().astype(int))
    unit, factor = display_unit("s", float(np.ptp(found.time)))
    header, columns = [f"time [{unit}]"], [[f"{at / factor:.3f}" for at in found.time[shown]]]
    if found.source.epoch:
        header, columns = ["time"], [[found.source.clock.label(round(at)) for at in found.time[shown]]]
    for name, values in found.channels.items():
        unit, factor = display_unit(units[name], float(np.median(np.nan_to_num(values))) if units[name] == "s" else 1.0)
        header.append(f"{name} [{unit}]")
        cells = ((values[k] / factor, found.sigma[name][k] / factor) for k in shown)
        columns.append(["-" if np.isnan(value) else " ± ".join(with_error(value, sigma)) for value, sigma in cells])
    title = f"History of {printable(found.name)}: {len(found)} row{'s' * (len(found) > 1)}"
    if len(shown) < len(found):
        title += f", of which {len(shown)} are shown" + ("" if output else "; --output writes them all")
    if output:
        title += f". All are written to {printable(output)}"
    return title + "\n\n" + table(header, list(zip(*columns, strict=True)), ">" * len(header))
