"""rbfit models"""

from argparse import ArgumentParser, Namespace
from inspect import cleandoc
from typing import Any

from rbfit.cli.console import Console
from rbfit.display.text import table
from rbfit.models import catalog


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "name", nargs="?", metavar="NAME", help="a model, part, torque or sensor, to list its parameters"
    )


def _described(name: str, kind: Any) -> dict[str, Any]:
    from rbfit.guides.guide import guide_for
    from rbfit.models.base import Model

    one = kind()
    naming = one.naming([one], 0)
    doc = cleandoc(kind.__doc__).partition(">>>")[0].strip()
    return {
        "name": name,
        "class": kind.__name__,
        "summary": doc.partition("\n")[0],
        "description": doc,
        "fits": sorted(guide_for(one).fits or ()) if issubclass(kind, Model) else [],
        "parameters": {
            naming(name): {"unit": declared.unit, "size": declared.size, "description": declared.doc}
            for name, declared in one.parameters().items()
        },
    }


def run(args: Namespace, console: Console) -> int:
    kinds = {
        "model": (catalog.MODELS, catalog.model_class),
        "part": (catalog.PARTS, catalog.part_class),
        "torque": (catalog.TORQUES, catalog.torque_class),
        "sensor": (catalog.SENSORS, catalog.sensor_class),
    }
    names = list(dict.fromkeys(name for listed, _ in kinds.values() for name in listed))
    if args.name is not None and args.name not in names:
        raise catalog.unknown_name("model", args.name, names)
    found = {
        kind: [_described(name, load(name)) for name in listed if args.name in (None, name)]
        for kind, (listed, load) in kinds.items()
    }
    if args.json:
        console.print_json({kind + "s": entries for kind, entries in found.items()})
    elif args.name:
        console.print("\n\n".join(_text(kind, one) for kind, entries in found.items() for one in entries))
    else:
        for kind, entries in found.items():
            console.print(table((kind, "what it is"), [(one["name"], one["summary"]) for one in entries]) + "\n")
        console.print("`rbfit models NAME` lists the parameters.")
    return 0


def _text(kind: str, one: dict[str, Any]) -> str:
    rows = [(name, p["unit"], p["size"], p["description"]) for name, p in one["parameters"].items()]
    blocks = [
        f"{one['name']} (rbfit.{one['class']})" + ("" if kind == "model" else f", for --{kind}"),
        one["description"],
        table(("parameter", "unit", "size", "meaning"), rows),
    ]
    return "\n\n".join(blocks + ["Fits: " + ", ".join(one["fits"])] * bool(one["fits"]))
