"""rbfit stability"""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from rbfit.cli.console import Console
from rbfit.cli.modelling import add_model_arguments, build_model
from rbfit.cli.output import add_plot_argument, check_outputs
from rbfit.cli.reading import add_reading_arguments, read_records, reading_notes
from rbfit.display.text import paragraph
from rbfit.errors import InputError
from rbfit.units import parse_quantity


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", nargs="?", metavar="FILE", help="a gyro record to fit, or a saved result (.json); or use --set")
    add("--spin", metavar="RATE", help="such as 60rpm (default: the size of the initial rates, or 1 rad/s)")
    add_plot_argument(parser, "the energy ellipsoid with the polhode and the record, and the herpolhode")
    add_model_arguments(parser)
    add_reading_arguments(parser)


def run(args: Namespace, console: Console) -> int:
    check_outputs(args, [args.file] if args.file else [])
    spin = None if args.spin is None else parse_quantity(args.spin, "rad/s")
    body, notes = _body(args, console)

    from rbfit.analysis.mechanics.poinsot import poinsot
    from rbfit.analysis.mechanics.stability import stability

    found = stability(body, spin)
    if args.plot:
        poinsot(body).plot(args.plot)
    if args.json:
        summary = found.to_dict()
        console.print_json(
            summary | {"notes": summary["notes"] + notes} | ({"fit": body.to_dict()} if args.file else {})
        )
    else:
        blocks = [repr(body)] * bool(args.file) + [repr(found)]
        console.print("\n\n".join(blocks + [paragraph(note, "note: ") for note in notes]))
    return 0 if not args.file or body.converged else 1


def _body(args: Namespace, console: Console) -> tuple[Any, list[str]]:
    """A model or a result, and what reading noted."""
    if args.file is None:
        if not args.set:
            raise InputError("give a gyro record, a saved result, or the moments: --set I1=2 --set I2=3 --set I3=4.")
        return build_model(args.model or "rigid", args), []
    if Path(args.file).suffix.lower() == ".json":
        if args.model or args.set or args.part or args.torque or args.free or args.bounds or args.prior or args.window:
            raise InputError("a saved result holds its model and its data; leave out --model, --set and --window.")
        from rbfit.results.loading import load

        return load(args.file), []
    records = read_records([args.file], args)

    from rbfit.fitting.fit import fit

    return fit(build_model(args.model or "rigid", args), records, progress=console.tell), reading_notes(records)
