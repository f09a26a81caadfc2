"""rbfit stability"""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from rbfit.cli.console import ALARM, Console
from rbfit.cli.forecasting import add_requirement_arguments, read_requirement
from rbfit.cli.modelling import add_model_arguments, build_model, given_values
from rbfit.cli.output import add_plot_argument, check_outputs
from rbfit.cli.reading import add_reading_arguments, read_records, reading_notes
from rbfit.display.text import paragraph
from rbfit.errors import InputError
from rbfit.units import parse_quantity


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", nargs="?", metavar="FILE", help="a gyro record to fit, or a saved result (.json); or use --set")
    add("--spin", metavar="RATE", help="such as 60rpm (default: the size of the initial rates, or 1 rad/s)")
    add_requirement_arguments(parser, "'time_constant>20min'")
    add_plot_argument(parser, "the energy ellipsoid with the polhode and the record, and the herpolhode")
    add_model_arguments(parser)
    add_reading_arguments(parser)


def run(args: Namespace, console: Console) -> int:
    check_outputs(args, [args.file] if args.file else [])
    spin = None if args.spin is None else parse_quantity(args.spin, "rad/s")
    limit = read_requirement(args)
    body, notes = _body(args, console)

    from rbfit.analysis.mechanics.poinsot import poinsot
    from rbfit.analysis.mechanics.stability import stability
    from rbfit.results.result import Result

    found, result = stability(body, spin), body if isinstance(body, Result) else None
    required = None
    if limit is not None:
        from rbfit.analysis.operations.requirement import requirement

        required = requirement(body, limit, spin=found.spin, level=parse_quantity(args.level, ""))
    if args.plot:
        poinsot(body).plot(args.plot)
    if args.json:
        summary: dict[str, Any] = found.to_dict() | ({"requirement": required.to_dict()} if required else {})
        console.print_json(
            summary | {"notes": summary["notes"] + notes} | ({"fit": result.to_dict()} if result else {})
        )
    else:
        blocks = [paragraph(required.sentences())] if required else []
        blocks += [repr(result)] * bool(result and not _is_saved(args.file)) + [repr(found)]
        console.print("\n\n".join(blocks + [paragraph(note, "note: ") for note in notes]))
    return 1 if result and not result.converged else ALARM if required and not required.met else 0


def _is_saved(path: str) -> bool:
    return Path(path).suffix.lower() == ".json"


def _body(args: Namespace, console: Console) -> tuple[Any, list[str]]:
    """A model or a result, and what reading noted."""
    if args.file is None:
        if not args.set:
            raise InputError("give a gyro record, a saved result, or the moments: --set I1=2 --set I2=3 --set I3=4.")
        return build_model(args.model or "rigid", args), []
    if _is_saved(args.file):
        if args.model or args.part or args.torque or args.free or args.bounds or args.prior or args.window:
            raise InputError("a saved result holds its model and its data; leave out --model, --free and --window.")
        from rbfit.results.loading import load

        saved = load(args.file)
        if not args.set:
            return saved, []
        changed = saved.model.replace(**given_values(args, saved.model.parameters(), saved.model.label))
        doubts = f" That was flagged {', '.join(sorted(saved.flags))}." * bool(saved.flags)
        return changed, ["This is the fitted craft with the values of --set, without the errors of the fit." + doubts]
    records = read_records([args.file], args)

    from rbfit.fitting.fit import fit

    return fit(build_model(args.model or "rigid", args), records, progress=console.tell), reading_notes(records)
