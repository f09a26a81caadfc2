"""The options that choose a model and say what is known of it."""

import re
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from rbfit.cli.reading import asks_for_wheels, pairs, wants_free_windows
from rbfit.errors import InputError
from rbfit.models import catalog
from rbfit.telemetry import Telemetry
from rbfit.telemetry.columns.units import factor
from rbfit.units import parse_quantity

if TYPE_CHECKING:
    from rbfit.analysis.choice.proposal import Proposal
    from rbfit.models.base import Model
    from rbfit.models.parameters import Parameter
    from rbfit.models.parts.base import Part
    from rbfit.models.sensors.base import Sensor
    from rbfit.models.torques.wheels import Wheel

_VALUES = ("set", "free", "bounds", "prior", "tie", "per_record")
_OF_SENSORS = ("accelerometer_", "sun_", "field")
_UNIT = re.compile(r"[\d.]\s*((?![eE][-+]?\d)[^\d\s.,].*)$")


def add_set_argument(parser: Any) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a known value, such as nu0=5.5deg, w0=0.1,0,2 or, with its error, A=10+-0.2",
    )


def add_sensor_argument(parser: Any) -> None:
    parser.add_argument(
        "--sensor",
        action="append",
        default=[],
        metavar="NAME",
        help=f"use this sensor, beside any gyro: {', '.join(catalog.SENSORS)}",
    )


def add_model_arguments(parser: ArgumentParser, fitting: bool = True) -> None:
    group = parser.add_argument_group("model")
    add = group.add_argument
    add("--model", metavar="NAME", help=", ".join(catalog.MODELS))
    add(
        "--part",
        action="append",
        default=[],
        metavar="NAME",
        help=f"add a part: {', '.join(catalog.PARTS)}. Like parts are numbered, as in spring2_mass, and share a "
        "parameter that is named without a number",
    )
    add("--torque", action="append", default=[], metavar="NAME", help="add a torque: " + ", ".join(catalog.TORQUES))
    add(
        "--wheel",
        action="append",
        default=[],
        metavar="X,Y,Z",
        help="the drawn axis of a reaction wheel, as in --wheel=-1,1,1; one for each column of wheel speeds",
    )
    add_sensor_argument(group)
    add_set_argument(group)
    if fitting:
        add("--free", action="append", default=[], metavar="NAME[=START]", help="estimate this too, or start it here")
        add("--bounds", action="append", default=[], metavar="NAME=LOW:HIGH", help="either end may be left out")
        add("--prior", action="append", default=[], metavar="NAME=MEAN+-SIGMA", help="a Gaussian prior")
        add("--tie", action="append", default=[], metavar="NAME=OTHER", help="one value for both, such as I2=I1")
        add("--per-record", action="append", default=[], metavar="NAME", help="estimate it in each file or window")


def proposal_for(spans: list[Telemetry], args: Namespace) -> tuple["Proposal", Callable[[str], "Model"], set[str]]:
    """With no --model: what the data ask for, how the options build a model, and the parameters that they name."""
    from rbfit.analysis.choice.proposal import propose

    mentioned = _mentioned(args)
    proposal = propose(
        spans,
        mentioned,
        composed="parts" if args.part else "torques" if args.torque else "",
        auto=wants_free_windows(args),
    )
    return proposal, partial(build_model, args=args), mentioned


def sensing_apart(args: Namespace) -> tuple["Model", Namespace]:
    """For a slow model: a body with the sensors and the moments that the options give, and the options that remain."""
    from rbfit.models.inertia import MOMENTS

    sensors = _sensors(args, catalog.model_class("rigid"))
    own = {name for sensor in sensors for name in sensor.parameters()}

    def kept(is_wanted: Callable[[str], bool], **changes: object) -> Namespace:
        lists = {
            key: [one for one in getattr(args, key) if is_wanted(one.partition("=")[0].strip())] for key in _VALUES
        }
        return Namespace(**vars(args) | lists | changes)

    body = build_model("rigid", kept(lambda name: name in own or name in MOMENTS, part=[], torque=[]))
    return body, kept(lambda name: name not in own, sensor=[])


def asks_for_sensors(args: Namespace) -> bool:
    """By --sensor, or by naming a parameter that only a sensor has."""
    return bool(args.sensor) or any(name.startswith(_OF_SENSORS) for name in _mentioned(args))


def _mentioned(args: Namespace) -> set[str]:
    options = [text for option in _VALUES for text in getattr(args, option, [])]
    return {text.partition("=")[0].strip() for text in options}


def build_model(name: str, args: Namespace) -> "Model":
    torques = list(args.torque)
    if getattr(args, "orbit", None) and "r0" not in _mentioned(args):  # the gradient is then that of this orbit
        torques = ["orbit-gravity" if one == "gravity-gradient" else one for one in torques]
        name, torques = ("rigid", [*torques, "orbit-gravity"]) if name == "gravity-gradient" else (name, torques)
    kind = catalog.model_class(name)
    held = {
        "parts": _parts(args),
        "torques": [*(catalog.torque_class(torque)() for torque in torques), *_wheels(args)],
        "sensors": _sensors(args, kind),
    }
    if name == "averaged" and (held["parts"] or held["torques"]):
        from rbfit.models.drift.averaging import carrying

        kind = type(carrying(kind(), held["parts"], held["torques"]))
    for field, given in held.items():
        if given and field not in kind.holds:
            others = "" if field == "sensors" else ", and averaged"
            raise InputError(f"{name} takes no --{field[:-1]}; only full-rate bodies such as rigid do{others}.")
    model: Model = kind(**{field: given for field, given in held.items() if given})
    if "wheel_axes" in getattr(args, "free", []):
        from rbfit.guides.bodies.wheels import UNDRAWN

        tilts = [f"{tilt}=0,0,0+-{UNDRAWN}" for tilt in model.parameters() if re.fullmatch(r"wheel\d+_tilt", tilt)]
        free = [one for one in args.free if one != "wheel_axes"]
        args = Namespace(**vars(args) | {"free": free, "prior": [*getattr(args, "prior", []), *tilts]})
    return model.replace(**given_values(args, model.parameters(), name))


def _wheels(args: Namespace) -> list["Wheel"]:
    """Those of --wheel; or three along x, y and z, if only their parameters are named."""
    if not asks_for_wheels(args):
        return []
    from rbfit.models.torques.wheels import Wheel

    axes = [quantity(text, "") for text in getattr(args, "wheel", [])]
    return [Wheel(axis=axis) for axis in axes or [[1, 0, 0], [0, 1, 0], [0, 0, 1]]]


def _sensors(args: Namespace, kind: type["Model"]) -> list["Sensor"]:
    """Those that are asked for, by their name or by that of a parameter."""
    asked = [catalog.sensor_class(name)() for name in getattr(args, "sensor", [])]
    others = {name for name in _mentioned(args) if name.startswith(_OF_SENSORS)}
    if "sensors" not in kind.holds or not others:
        return asked
    unasked = [catalog.sensor_class(name)() for name in catalog.SENSORS if name not in getattr(args, "sensor", [])]
    return asked + [sensor for sensor in unasked if others & set(sensor.parameters())]


def _parts(args: Namespace) -> list["Part"]:
    """Like parts share each parameter that the options name without a number."""
    mentioned, parts = _mentioned(args), []
    for name in getattr(args, "part", []):
        alone = catalog.part_class(name)()
        naming = alone.naming([alone], 0)
        shared = [own for own in alone.parameters() if naming(own) in mentioned and args.part.count(name) > 1]
        parts.append(type(alone)(shared=shared))
    return parts


def given_values(args: Namespace, declared: Mapping[str, "Parameter"], label: str) -> dict[str, Any]:
    """Numbers, `Known`, `Tied` and `Free` from --set, --tie, --free, --bounds, --prior and --per-record."""
    from rbfit.models.parameters import Free, Known, Tied

    known = pairs(args.set, "--set", "NAME=VALUE")
    starts = pairs(getattr(args, "free", []), "--free", "NAME[=START]")
    bounds = pairs(getattr(args, "bounds", []), "--bounds", "NAME=LOW:HIGH")
    priors = pairs(getattr(args, "prior", []), "--prior", "NAME=MEAN+-SIGMA")
    ties, apart = pairs(getattr(args, "tie", []), "--tie", "NAME=OTHER"), getattr(args, "per_record", [])
    freed = [*starts, *bounds, *priors, *apart]
    values: dict[str, Any] = {}
    for name in dict.fromkeys([*known, *ties, *freed]):
        if name not in declared:
            raise catalog.unknown_name(f"parameter of {label}", name, list(declared))
        unit = declared[name].unit
        try:
            if (
                len(ways := [way for way, names in (("set", known), ("tied", ties), ("free", freed)) if name in names])
                > 1
            ):
                raise InputError(f"it is both {ways[0]} and {ways[1]}; keep one.")
            if name in ties:
                values[name] = Tied(ties[name])
                continue
            if name in known:
                value, error = _with_error(known[name], unit)
                values[name] = value if error is None else Known(value, error)
                continue
            low, colon, high = bounds.get(name, ":").partition(":")
            prior = _with_error(priors[name], unit) if name in priors else None
            if not colon or (prior and prior[1] is None):
                raise InputError("write bounds as LOW:HIGH, and a prior as MEAN+-SIGMA.")
            start, lower, upper = (quantity(text, unit) if text else None for text in (starts.get(name), low, high))
            values[name] = Free(start, lower=lower, upper=upper, prior=prior, per_record=name in apart)
        except ValueError as error:
            raise InputError(f"{name}: {error}") from None
    return values


def quantity(text: str, unit: str) -> Any:
    """A number or a comma-separated vector, in SI. A unit after the last number serves them all."""
    parts = text.split(",")
    shared = _unit_of(parts[-1])
    numbers = [_number(part if _unit_of(part) else f"{part} {shared}", unit) for part in parts]
    return numbers[0] if len(numbers) == 1 else numbers


def _number(text: str, unit: str) -> float:
    """A field takes the spellings of a file's header, where G is a gauss."""
    if unit == "T" and (size := factor(written := _unit_of(text), unit)):
        return size * parse_quantity(text.removesuffix(written), "")
    return parse_quantity(text, unit)


def _unit_of(text: str) -> str:
    found = _UNIT.search(text)
    return found[1] if found else ""


def _with_error(text: str, unit: str) -> tuple[Any, Any]:
    value, *errors = (part.strip() for part in re.split(r"±|\+/?-", text, maxsplit=1))
    if not errors:
        return quantity(value, unit), None
    if errors[0].endswith("%"):
        number = quantity(value, unit)
        share = parse_quantity(errors[0][:-1], "") / 100
        return number, [abs(part) * share for part in number] if isinstance(number, list) else abs(number) * share
    shared = _unit_of(errors[0].split(",")[-1]) or _unit_of(value.split(",")[-1])
    first, second = (
        quantity(part if _unit_of(part.split(",")[-1]) else f"{part} {shared}", unit) for part in (value, errors[0])
    )
    return first, second
