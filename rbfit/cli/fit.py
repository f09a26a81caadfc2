"""rbfit fit"""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from rbfit.cli.console import Console
from rbfit.cli.modelling import add_model_arguments, asks_for_sensors, build_model, proposal_for, sensing_apart
from rbfit.cli.output import add_result_arguments, check_outputs, write_result
from rbfit.cli.reading import add_reading_arguments, read_records, read_spans, reading_notes
from rbfit.display.text import paragraph
from rbfit.errors import InputError
from rbfit.models import catalog
from rbfit.telemetry import Telemetry
from rbfit.telemetry.channels import SENSED
from rbfit.units import parse_quantity

if TYPE_CHECKING:
    from rbfit.models.base import Model
    from rbfit.results.result import Result


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="several files or windows are fitted jointly")
    add_model_arguments(parser)
    add_reading_arguments(parser)
    method = parser.add_argument_group("method").add_argument
    method("--optimizer", choices=("lm", "lbfgs", "adam"), default="lm")
    method("--loss", choices=("squared", "huber", "cauchy"), default="squared", help="the last two discount outliers")
    method("--no-widen", action="store_true", help="textbook error bars, whatever the residuals look like")
    method("--intervals", choices=("profile", "bootstrap", "posterior"), help="also give 95%% intervals by this method")
    method("--draws", type=int, metavar="N", help="for the bootstrap or the posterior (default: 2000)")
    fleet = parser.add_argument_group("many files").add_argument
    fleet("--each", action="store_true", help="fit every file on its own, and write a CSV row for each")
    fleet("--output", metavar="CSV", help="with --each: append the rows here, skipping files that it already holds")
    fleet("--scheduler", metavar="ADDRESS", help="with --each: run on this Dask cluster")
    parser.add_argument("--time-constant", metavar="TIME", help="for a damper: also give the damping that this needs")
    parser.add_argument("--all-windows", action="store_true", help="list every window of a joint fit, however many")
    add_result_arguments(parser)


def fit_options(args: Namespace) -> dict[str, Any]:
    return {"optimizer": args.optimizer, "loss": args.loss, "widen": not args.no_widen}


def run(args: Namespace, console: Console) -> int:
    check_outputs(args, args.files)
    if args.draws is not None and args.intervals not in ("bootstrap", "posterior"):
        raise InputError("--draws goes with --intervals bootstrap or posterior.")
    if args.each and args.intervals:
        raise InputError("--intervals is for one result; leave out --each.")
    if args.each:
        from rbfit.cli.each import run_each

        return run_each(args, fit_options(args), console)
    if args.output or args.scheduler:
        raise InputError("--output and --scheduler go with --each. To keep one result, use --save.")
    records = read_records(args.files, args) if args.model else read_spans(args.files, args)
    by_history = _goes_by_history(records, args)
    model = build_model(args.model, sensing_apart(args)[1] if by_history else args) if args.model else None
    wanted = args.time_constant and parse_quantity(args.time_constant, "s")
    if args.time_constant and not hasattr(model, "damping_for"):
        raise InputError(
            "--time-constant is for --model spring-damper or kane. For a craft with a --part, save the fit and run "
            "`rbfit stability` on it with other values (--set)."
        )
    if args.intervals:
        from rbfit.analysis.intervals.methods import check_method

        check_method(args.intervals, args.draws)
    result = (_fit_history if by_history else _fit)(model, records, args, console.tell)
    summary: dict[str, Any] = {"notes": reading_notes([*records, *result.data])}
    lines = [paragraph(note, "note: ") for note in summary["notes"]]
    if args.time_constant:
        lines.append(_damping_for(result, wanted, summary))
    write_result(result, args)
    if args.intervals:
        lines.append(_intervals(result, args, console.tell, summary))
    if args.json:
        console.print_json(result.to_dict() | summary)
    else:
        if "auto" in args.window and len(result.data) == 1:
            lines.append(f"Free rotation: {result.data[0].span}")
        console.print("\n\n".join([result.text(all_windows=args.all_windows), *lines]))
    return 0 if result.converged else 1


def _method(args: Namespace, tell: Callable[[str], None]) -> Callable[["Model", list[Telemetry]], "Result"]:
    from rbfit.fitting.fit import fit

    return lambda model, records: fit(model, records, progress=tell, **fit_options(args))


def _fit(model: "Model | None", records: list[Telemetry], args: Namespace, tell: Callable[[str], None]) -> "Result":
    from rbfit.analysis.choice.auto import fit_proposed, with_jump_flag

    method = _method(args, tell)
    if model is not None:
        return with_jump_flag(method(model, records))
    tell("choosing a model")
    return fit_proposed(*proposal_for(records, args), method)


def _goes_by_history(records: list[Telemetry], args: Namespace) -> bool:
    """Whether the passes of a sensor must be reduced here. `fit` sees to it itself where no option concerns them."""
    if args.model:
        return catalog.is_slow(args.model) and asks_for_sensors(args)
    if args.part or args.torque or SENSED.isdisjoint(records[0].channels):
        return False
    from rbfit.analysis.choice.proposal import are_sensed_passes

    return are_sensed_passes(records, asks_for_sensors(args))


def _fit_history(
    model: "Model | None", records: list[Telemetry], args: Namespace, tell: Callable[[str], None]
) -> "Result":
    from rbfit.analysis.choice.auto import fit_proposed
    from rbfit.fitting.fit import fit
    from rbfit.fitting.reduction import body_of, reduce_passes
    from rbfit.models.bodies.body import Body

    body, rest = sensing_apart(args)
    assert isinstance(body, Body)
    if model is not None:
        body = body.filled({name: value for name, value in body_of(model).values().items() if value is not None})
    reduced = reduce_passes(body, records, fit, tell)
    if model is not None:
        return _fit(reduced.informed(model), reduced.records(model), rest, tell)
    proposal, build, mentioned = proposal_for(reduced.records(), rest)
    method = _method(args, tell)
    return fit_proposed(proposal, lambda name: reduced.informed(build(name)), mentioned, method)


def _intervals(result: "Result", args: Namespace, tell: Callable[[str], None], summary: dict[str, Any]) -> str:
    from rbfit.analysis.intervals.methods import intervals

    try:
        found = intervals(result, args.intervals, draws=args.draws, progress=tell)
    except InputError as error:  # the fit itself still stands
        summary["intervals"] = None
        summary["notes"].append(str(error))
        return paragraph(str(error), "note: ")
    summary["intervals"] = found.to_dict()
    return repr(found)


def _damping_for(result: "Result", time_constant: float, summary: dict[str, Any]) -> str:
    model: Any = result.model
    try:
        low, high = summary["damping_for"] = model.damping_for(time_constant)
    except InputError as error:  # the fit itself still stands
        summary["damping_for"] = None
        summary["notes"].append(str(error))
        return paragraph(str(error), "note: ")
    return f"A time constant of {time_constant:g} s needs damping = {low:.4g} or {high:.4g} {model.unit_of('damping')}."
