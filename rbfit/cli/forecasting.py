"""What sensitivity, predict and plan are asked about: a saved result or a model, and a span of time."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

import numpy as np

from rbfit.cli.modelling import add_model_arguments, build_model, quantity
from rbfit.cli.output import check_outputs
from rbfit.cli.reading import pairs
from rbfit.errors import InputError
from rbfit.telemetry.channels import CHANNELS
from rbfit.units import parse_quantity

if TYPE_CHECKING:
    from rbfit.analysis.forecast.subject import Subject
    from rbfit.models.base import Model
    from rbfit.results.result import Result

_MOST_SAMPLES = 1_000_000


def add_subject_arguments(parser: ArgumentParser, samples: str = "enough for the motion") -> None:
    parser.add_argument("result", nargs="?", metavar="RESULT", help="a file from `rbfit fit --save`; or use --model")
    parser.add_argument("--record", type=int, metavar="N", help="which window of a joint fit (default: 1)")
    add_model_arguments(parser, fitting=False)
    add = parser.add_argument_group("times, counted from the first sample").add_argument
    add("--duration", metavar="[T0:]T1", help="such as 40d (default: the fitted record's span)")
    add("--samples", type=int, metavar="N", help=f"evenly spaced over it (default: {samples})")
    add("--times", metavar="T,T,...", help="in place of both, such as 10,20,40d")


def add_until_argument(parser: ArgumentParser, purpose: str) -> None:
    parser.add_argument("--until", metavar="OBSERVABLE=VALUE", help=f"such as nutation=60deg: {purpose}")


def read_requirement(args: Namespace) -> str | None:
    if args.require and len(args.require) > 1:
        raise InputError("--require is given twice, and the exit status can answer only one. Run once for each.")
    return args.require[0] if args.require else None


def add_requirement_arguments(parser: ArgumentParser, example: str) -> None:
    add = parser.add_argument
    add(
        "--require",
        action="append",
        metavar="LIMIT",
        help=f"such as {example}: give its probability, and exit with 3 if that is below --level",
    )
    add("--level", default="0.95", metavar="LEVEL", help="of confidence, such as 99%% (default: 95%%)")


def read_subject(args: Namespace) -> tuple["Result | Model", "Subject"]:
    check_outputs(args, [args.result] if args.result else [])
    described = args.model or args.set or args.part or args.torque or getattr(args, "free", None)
    if args.result and described:
        raise InputError("give a saved result, or a model with its values (--model, --set), not both.")
    if not args.result and not described:
        raise InputError("give a result from `rbfit fit FILE --save result.json`, or --model with --set values.")

    from rbfit.analysis.forecast.subject import Subject
    from rbfit.results.loading import load

    given = load(args.result) if args.result else build_model(args.model or "rimrott", args)
    if not args.result and args.record not in (None, 1):
        raise InputError("--record chooses a window of a saved joint fit; leave it out with --model.")
    return given, Subject(given, None if args.record is None else args.record - 1)


def read_times(args: Namespace, about: "Subject") -> np.ndarray | None:
    """None if no option speaks of times."""
    if args.times is not None:
        if args.duration or args.samples is not None:
            raise InputError("give --times, or --duration and --samples, not both.")
        return about.times(quantity(args.times, "s"))
    if args.duration is None and args.samples is None:
        return None
    ends = about.span() if args.duration is None else quantity(args.duration.replace(":", ","), "s")
    ends = ends if isinstance(ends, list) else [0.0, ends]
    if len(ends) != 2 or not 0 <= ends[0] < ends[1]:
        raise InputError("--duration takes a positive time such as 40d, or a rising pair such as 10:40d.")
    if args.samples is not None and not 2 <= args.samples <= _MOST_SAMPLES:
        raise InputError(f"give 2 to {_MOST_SAMPLES:,} --samples, or single --times.")
    if args.samples is None:
        return ends[0] + about.grid(ends[1] - ends[0])
    return np.linspace(ends[0], ends[1], args.samples)


def observable_values(words: list[str], flag: str, about: "Subject") -> dict[str, float]:
    """NAME=VALUE pairs in SI, each value read in the unit of its observable."""
    from rbfit.analysis.forecast.subject import locate

    shapes, found = about.observables, {}
    for name, text in pairs(words, flag, "OBSERVABLE=VALUE").items():
        owner = name if name in CHANNELS else name.rpartition("_")[0]
        # A plan may name a channel that the model does not show by itself.
        is_other = owner in CHANNELS and owner not in shapes
        unit = CHANNELS[owner].unit if is_other else about.model.unit_of(locate(name, shapes, about.model.label)[0])
        found[name] = parse_quantity(text, "rad" if name == "quaternion" else unit)
    return found


def read_until(args: Namespace, about: "Subject") -> tuple[str, float] | None:
    return None if args.until is None else next(iter(observable_values([args.until], "--until", about).items()))
