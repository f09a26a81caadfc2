"""rbfit models"""

from argparse import ArgumentParser, Namespace
from inspect import cleandoc
from typing import Any

from rbfit.cli.output import print_json
from rbfit.display.text import table
from rbfit.models import catalog


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="a model or torque, to list its parameters")


def _described(name: str, kind: Any) -> dict[str, Any]:
    from rbfit.models.base import Model
    from rbfit.models.guide import guide_for

    doc = cleandoc(kind.__doc__).partition(">>>")[0].strip()
    return {
        "name": name,
        "class": kind.__name__,
        "summary": doc.partition("\n")[0],
        "description": doc,
        "fits": sorted(guide_for(kind()).fits or ()) if issubclass(kind, Model) else [],
        "parameters": {
            name: {"unit": declared.unit, "size": declared.size, "description": declared.doc}
            for name, declared in kind().parameters().items()
        },
    }


def run(args: Namespace) -> int:
    names = [*catalog.MODELS, *catalog.TORQUES]
    if args.name is not None and args.name not in names:
        raise catalog.unknown_name("model", args.name, names)
    models = [_described(name, catalog.model_class(name)) for name in catalog.MODELS if args.name in (None, name)]
    torques = [_described(name, catalog.torque_class(name)) for name in catalog.TORQUES if args.name in (None, name)]
    if args.json:
        print_json({"models": models, "torques": torques})
    elif args.name:
        one = (models or torques)[0]
        rows = [(name, p["unit"], p["size"], p["description"]) for name, p in one["parameters"].items()]
        print(f"{one['name']} (rbfit.{one['class']})\n\n{one['description']}\n")
        print(table(("parameter", "unit", "size", "meaning"), rows))
        if one["fits"]:
            print("\nFits: " + ", ".join(one["fits"]))
    else:
        print(table(("model", "what it is"), [(one["name"], one["summary"]) for one in models]) + "\n")
        print(table(("torque", "what it is"), [(one["name"], one["summary"]) for one in torques]))
        print("\n`rbfit models NAME` lists the parameters.")
    return 0
