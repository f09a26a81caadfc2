"""rbfit simulate"""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

import numpy as np

from rbfit.cli.console import Console
from rbfit.cli.modelling import add_model_arguments, build_model
from rbfit.cli.output import add_plot_argument, check_outputs
from rbfit.cli.reading import pairs
from rbfit.display.files import write_whole
from rbfit.errors import InputError
from rbfit.models import catalog
from rbfit.orbit.files import date_of, read_orbit
from rbfit.telemetry import Telemetry, read, to_csv
from rbfit.telemetry.channels import INPUTS
from rbfit.units import parse_quantity

if TYPE_CHECKING:
    from rbfit.models.base import Model

_MOST_SAMPLES = 5_000_000


def add_arguments(parser: ArgumentParser) -> None:
    add_model_arguments(parser, fitting=False)
    add = parser.add_argument
    add("--duration", required=True, metavar="TIME", help="such as 40d")
    add("--inputs", metavar="FILE", help="torques or wheels that act on the body, a reference field or a temperature")
    add("--orbit", metavar="FILE", help="TLEs, an OMM, an OEM or a table of positions, for the torques and sensors")
    add("--epoch", metavar="DATE", help="of time zero, such as 2026-03-01T12:00:00 (default: the orbit's own)")
    add("--samples", type=int, default=201, metavar="N", help="evenly spaced (default: 201)")
    add("--channels", metavar="A,B,...", help="the observables to give (default: all)")
    add(
        "--noise",
        action="append",
        default=[],
        metavar="CHANNEL=SIGMA",
        help="add Gaussian noise, such as nutation=0.3deg",
    )
    add("--seed", type=int, default=0, help="of the noise (default: 0)")
    add("--output", metavar="CSV", help="write the table here, not to standard output")
    add_plot_argument(parser, "the observables")


def run(args: Namespace, console: Console) -> int:
    check_outputs(args, [args.inputs] if args.inputs else [])
    duration = parse_quantity(args.duration, "s")
    if duration <= 0 or not 2 <= args.samples <= _MOST_SAMPLES or args.seed < 0:
        raise InputError(f"give a positive --duration, 2 to {_MOST_SAMPLES:,} --samples, and a --seed of 0 or more.")

    from rbfit.models.integration.simulation import simulate

    model = build_model(args.model or "rimrott", args)
    if args.inputs:
        model = _with_inputs(model, read(args.inputs, sensors=[*args.sensor, "wheels"] if args.wheel else args.sensor))
    times = np.linspace(0, duration, args.samples)
    orbit = args.orbit and read_orbit(args.orbit)
    found = simulate(model, times, orbit=orbit, epoch=args.epoch)
    observed: dict[str, Any] = {name: np.asarray(values) for name, values in found.items()}
    chosen = [name.strip() for name in args.channels.split(",")] if args.channels else list(observed)
    noise = pairs(args.noise, "--noise", "CHANNEL=SIGMA")
    for name in (*chosen, *noise):
        if name not in observed:
            raise catalog.unknown_name(f"observable of {model.label}", name, list(observed))
    random = np.random.default_rng(args.seed)
    for name, text in noise.items():
        observed[name] = _noisy(name, observed[name], text, model.unit_of(name), random)
    observed = {name: observed[name] for name in chosen}
    units = {name: model.unit_of(name) for name in observed}
    if args.plot:
        from rbfit.display.figures import save_figure
        from rbfit.report.model_figures import trajectory_figure

        save_figure(trajectory_figure(model, times, observed), args.plot)
    table = to_csv(times, observed, units)
    if orbit:  # so that the table can be fitted with the same orbit
        start = np.datetime64(round(1e6 * (date_of(args.epoch) if args.epoch else orbit.epoch)), "us")
        table = table.replace("time [s]", f"time [s since {start}]", 1)
    text = f"# Synthetic data: rbfit's {model.label} model with {' '.join(args.set)}\n" + table
    if args.output:
        write_whole(args.output, text)
    if args.json:
        channels = {name: values.tolist() for name, values in observed.items()}
        console.print_json(
            {"model": model.label, "synthetic": True, "time": times.tolist(), "channels": channels, "units": units}
        )
    elif not (args.output or args.plot):
        console.print(text, end="")
    return 0


def _with_inputs(model: "Model", inputs: Telemetry) -> "Model":
    from rbfit.models.attachment import as_tables
    from rbfit.models.bodies.body import Body
    from rbfit.models.sensors.magnetometer import Magnetometer
    from rbfit.models.torques.inputs import KnownInputs
    from rbfit.models.torques.wheels import Wheel, speed_table

    found, time = {name: inputs[name] for name in INPUTS if name in inputs}, inputs.time - inputs.time[0]
    field, speeds = found.pop("field_reference", None), found.pop("wheel_speed", None)
    if (temperature := found.pop("temperature", None)) is not None and model.values().get("bias_thermal") is not None:
        model = model.filled({"context": as_tables({"temperature": (time, temperature)})})
        if not found and field is None and speeds is None:
            return model
    if isinstance(model, Body) and speeds is not None and (wheels := model.all_of(Wheel)):
        if len(wheels) != len(columns := speeds.reshape(len(time), -1).T):
            raise InputError(f"--inputs has {len(columns)} wheel speeds. Give a --wheel for each.")
        driven = [one.filled({"speed": speed_table((time, speed))}) for one, speed in zip(wheels, columns, strict=True)]
        model = model.filled({"torques": (*(one for one in model.torques if not isinstance(one, Wheel)), *driven)})
        if not found and field is None:
            return model
    if not isinstance(model, Body) or not (found or (field is not None and model.all_of(Magnetometer))):
        raise InputError(
            "--inputs takes a file with torque or wheel-momentum columns, or with a reference field for --sensor "
            "magnetometer; and a body such as rigid."
        )
    sensors = tuple(
        one.with_reference(time, field) if isinstance(one, Magnetometer) and field is not None else one
        for one in model.sensors
    )
    acting = (logs,) if (logs := KnownInputs.of_record(time, found)) else ()
    model = model.filled({"torques": (*model.torques, *acting), "sensors": sensors})
    model = model.filled({"torque_scale": model.torque_scale})
    model.validate()
    return model


def _noisy(name: str, values: np.ndarray, text: str, unit: str, random: np.random.Generator) -> np.ndarray:
    sigma = parse_quantity(text, "rad" if name == "quaternion" else unit)
    if sigma < 0:
        raise InputError(f"--noise {name} must not be negative.")
    if name != "quaternion":
        return values + random.normal(0, sigma, values.shape)
    turned = values + random.normal(0, sigma / 2, values.shape)
    return turned / np.linalg.norm(turned, axis=1, keepdims=True)
