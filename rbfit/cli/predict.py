"""rbfit predict"""

from argparse import ArgumentParser, Namespace

from rbfit.cli.console import Console
from rbfit.cli.forecasting import add_subject_arguments, add_until_argument, read_subject, read_times, read_until
from rbfit.cli.output import add_plot_argument
from rbfit.units import parse_quantity


def add_arguments(parser: ArgumentParser) -> None:
    add_subject_arguments(parser)
    add_until_argument(parser, "find when that value is first reached")
    parser.add_argument("--channels", metavar="A,B,...", help="the observables to give (default: the fitted ones)")
    parser.add_argument("--level", default="0.95", metavar="LEVEL", help="of confidence, such as 99%% (default: 95%%)")
    add_plot_argument(parser, "the motion with its bands")


def run(args: Namespace, console: Console) -> int:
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
    found = predict(given, times, until=until, observables=names, level=level, record=about.asked)
    if args.plot:
        found.plot(args.plot)
    if args.json:
        console.print_json(found.to_dict())
    else:
        console.print(repr(found))
    return 0
