"""rbfit plan"""

from argparse import ArgumentParser, Namespace

from rbfit.cli.console import Console
from rbfit.cli.forecasting import add_subject_arguments, observable_values, read_subject, read_times
from rbfit.cli.output import add_plot_argument
from rbfit.errors import InputError

_OF_A_SLEW = 200  # samples
_SENSORS = "gyro,accelerometer,sun,magnetometer"


def add_arguments(parser: ArgumentParser) -> None:
    add_subject_arguments(parser, "with --best, a fine grid")
    add = parser.add_argument
    add("--free", action="append", default=[], metavar="NAME=VALUE", help="with --model: estimate only these")
    add("--noise", action="append", default=[], metavar="CHANNEL=SIGMA", help="what is measured (default: as fitted)")
    add("--best", type=int, metavar="N", help="choose the best N of the times")
    add("--target", metavar="QUANTITY", help="choose them, or the sensor, for this error bar alone")
    add(
        "--which-sensor",
        nargs="?",
        const=_SENSORS,
        metavar="A,B,...",
        help=f"rank what these would add (default: {_SENSORS})",
    )
    add_plot_argument(parser, "the planned times on the motion")


def run(args: Namespace, console: Console) -> int:
    given, about = read_subject(args)
    if args.times is None and args.samples is None and args.best is None:
        if "wheel_inertia" not in about.owners:
            raise InputError("say when to sample: --times, or --duration with --samples or --best.")
        args.samples = _OF_A_SLEW

    from rbfit.analysis.forecast.planning import plan

    sensors = [name.strip() for name in (args.which_sensor or "").split(",") if name.strip()]
    if args.which_sensor == _SENSORS and "rates" in about.noise():
        sensors.remove("gyro")  # its samples are in the plan already
    times, noise = read_times(args, about), observable_values(args.noise, "--noise", about) or None
    if times is None:
        raise InputError("say within which span to choose, counted from the first sample: --duration 10:40d.")
    found = plan(given, times, noise=noise, best=args.best, target=args.target, sensors=sensors, record=about.asked)
    if args.plot:
        found.plot(args.plot)
    if args.json:
        console.print_json(found.to_dict())
    else:
        console.print(repr(found))
    return 0
