"""The options that name output files."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from pathlib import Path

from rbfit.display.files import check_writable
from rbfit.errors import InputError

_OUTPUTS = ("plot", "save", "report", "output")


def add_plot_argument(parser: ArgumentParser, shows: str) -> None:
    parser.add_argument("--plot", metavar="PNG", help=f"draw {shows} (.png, .svg or .pdf)")


def check_outputs(args: Namespace, inputs: Iterable[str] = ()) -> None:
    paths = [path for name in _OUTPUTS if (path := getattr(args, name, None))]
    for path in paths:
        check_writable(path, inputs)
    if len({Path(path).resolve() for path in paths}) < len(paths):
        raise InputError("two outputs have the same name; give each its own.")
    if (plot := getattr(args, "plot", None)) and Path(plot).suffix.lower() not in ("", ".png", ".svg", ".pdf"):
        raise InputError(f"cannot draw a plot as {plot}; end its name in .png, .svg or .pdf.")
