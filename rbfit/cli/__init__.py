"""The command line: arguments in, library calls, text out. A command imports JAX only once its input has been read."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from rbfit._version import __version__
from rbfit.cli.console import INTERRUPTED, Console
from rbfit.display.text import printable
from rbfit.errors import InputError

# Each is a module here with `add_arguments(parser)` and `run(args, console) -> exit status`.
COMMANDS = {
    "fit": "estimate a model's parameters from telemetry",
    "update": "hold new passes against a saved fit's forecast, and add them",
    "compare": "fit several models and rank them",
    "history": "turn raw rates into nutation, spin, energy and momentum, pass by pass",
    "inspect": "show how a file is understood",
    "simulate": "compute a model's motion",
    "sensitivity": "rank the parameters by their effect",
    "predict": "give the motion with its bands, and the time to a threshold",
    "plan": "give the error bars that further samples would bring",
    "stability": "judge the spin about each principal axis, and draw the energy ellipsoid",
    "models": "list the models and their parameters",
    "demo": "estimate the damping of an OFFEQ-like satellite",
}
BAD_INPUT = 2


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = _Parser(
        prog="rbfit",
        description="Fit rigid-body and energy-dissipation models to telemetry.",
        epilog="Exit status: 0 done, 1 no convergence, 2 bad input, 3 a forecast or a requirement is not met. "
        "Start with `rbfit demo`.",
    )
    parser.add_argument("--version", action="version", version=f"rbfit {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        # Without abbreviations, a new flag cannot break a script.
        command = commands.add_parser(name, help=summary, description=summary.capitalize() + ".", allow_abbrev=False)
        if name == chosen:
            import_module(f"rbfit.cli.{name}").add_arguments(command)
            command.add_argument("--json", action="store_true", help="print one JSON object, in SI units")
    return parser


def _joined(words: Sequence[str]) -> list[str]:
    """argparse would take the -2:5 of `--window -2:5` for a flag."""
    joined: list[str] = []
    for word in words:
        if joined and joined[-1] == "--window" and word.startswith("-") and not word.startswith("--"):
            joined[-1] += "=" + word
        else:
            joined.append(word)
    return joined


def main(argv: Sequence[str] | None = None) -> int:
    words = _joined(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        parser = _parser(words[0] if words else None)
        args = parser.parse_args(words)
        if args.command is None:
            parser.print_help()
            return 0
        if getattr(args, "files", None):
            import_module("rbfit.cli.reading").expand_patterns(args)
        console = Console()
        with console.working():
            status: int = import_module(f"rbfit.cli.{args.command}").run(args, console)
        return status
    except InputError as error:
        print("rbfit: " + "\n".join(map(printable, str(error).split("\n"))), file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("rbfit: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
