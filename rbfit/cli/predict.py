"""rbfit predict"""

from argparse import ArgumentParser, Namespace

from rbfit.cli.console import ALARM, Console
from rbfit.cli.forecasting import (
    add_requirement_arguments,
    add_subject_arguments,
    add_until_argument,
    read_requirement,
    read_subject,
    read_times,
    read_until,
)
from rbfit.cli.output import add_plot_argument
from rbfit.display.text import paragraph
from rbfit.units import parse_quantity


def add_arguments(parser: ArgumentParser) -> None:
    add_subject_arguments(parser)
    add_until_argument(parser, "find when that value is first reached")
    parser.add_argument("--channels", metavar="A,B,...", help="the observables to give (default: the fitted ones)")
    add_requirement_arguments(parser, "'time>20d' or 'time>2027-03-01'")
    add_plot_argument(parser, "the motion with its bands")


def run(args: Namespace, console: Console) -> int:
    limit = read_requirement(args)
    given, about = read_subject(args)

    from rbfit.analysis.forecast.prediction import predict
    from rbfit.analysis.forecast.subject import locate

    times, until, shapes = read_times(args, about), read_until(args, about), about.observables
    names = [name for name in about.noise() if name in shapes] or [about.main_observable(shapes)]
    if until:
        names = list(dict.fromkeys([locate(until[0], shapes, about.model.label)[0], *names]))
    if args.channels:
        names = list(dict.fromkeys(name.strip() for name in args.channels.split(",")))
    level = parse_quantity(args.level, "")
    required = None
    if limit is not None:
        from rbfit.analysis.operations.requirement import requirement

        required = requirement(given, limit, until=until, level=level, record=about.asked)
    found = predict(given, times, until=until, observables=names, level=level, record=about.asked)
    if args.plot:
        found.plot(args.plot)
    if args.json:
        console.print_json(found.to_dict() | ({"requirement": required.to_dict()} if required else {}))
    else:
        console.print(f"{paragraph(required.sentences())}\n\n{found!r}" if required else repr(found))
    return ALARM if required and not required.met else 0
