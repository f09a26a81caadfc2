"""rbfit sensitivity"""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from rbfit.cli.console import Console
from rbfit.cli.forecasting import add_subject_arguments, add_until_argument, read_subject, read_times, read_until
from rbfit.cli.output import add_plot_argument
from rbfit.errors import InputError

if TYPE_CHECKING:
    from rbfit.analysis.forecast.subject import Subject

_REDUCTIONS = {
    "final": lambda values: values[-1],
    "mean": lambda values: values.mean(),
    "max": lambda values: values.max(),
    "min": lambda values: values.min(),
}


def add_arguments(parser: ArgumentParser) -> None:
    add_subject_arguments(parser)
    parser.add_argument(
        "--of",
        metavar="QUANTITY",
        help="an observable (default: the fitted one); one number from it, as final:, mean:, max: or min:OBSERVABLE; "
        "or an estimate, to see how it moves with the assumed values",
    )
    add_until_argument(parser, "differentiate the time until then")
    parser.add_argument("--parameters", metavar="A,B,...", help="default: all")
    add_plot_argument(parser, "the ranking, and the effects over time")


def run(args: Namespace, console: Console) -> int:
    given, about = read_subject(args)

    from rbfit.analysis.forecast.sensitivity import sensitivity

    of, unit = _reduction(args.of, about) if args.of and ":" in args.of else (args.of, None)
    chosen = [name.strip() for name in args.parameters.split(",")] if args.parameters else None
    times, until = read_times(args, about), read_until(args, about)
    found = sensitivity(given, times, of=of, until=until, parameters=chosen, record=about.asked)
    if unit is not None:
        found = replace(found, quantity=args.of.replace(":", " "), unit=unit)
    if args.plot:
        found.plot(args.plot)
    if args.json:
        console.print_json(found.to_dict())
    else:
        console.print(repr(found))
    return 0


def _reduction(text: str, about: "Subject") -> tuple[Any, str]:
    """The function of a trajectory that `max:nutation` stands for, and its unit."""
    from rbfit.analysis.forecast.crossings import refuse_vector
    from rbfit.analysis.forecast.subject import locate

    word, _, name = text.partition(":")
    if word not in _REDUCTIONS:
        raise InputError(f"--of knows no {word!r}; put one of {', '.join(_REDUCTIONS)} before the colon.")
    shapes = about.observables
    owner, index = locate(name, shapes, about.model.label)
    refuse_vector(name, shapes[owner] if index is None else ())

    def reduced(observed: dict[str, Any]) -> Any:
        return _REDUCTIONS[word](observed[owner] if index is None else observed[owner][:, index])

    return reduced, about.model.unit_of(owner)
