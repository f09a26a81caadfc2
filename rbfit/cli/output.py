"""The options that name output files, and what each may replace."""

import os
import re
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from rbfit.display.files import check_writable, writing
from rbfit.errors import InputError

if TYPE_CHECKING:
    from rbfit.results.result import Result

_OUTPUTS = ("plot", "save", "report", "output")
# What an option writes, and how such a file of any release begins. For --output that depends on the command.
_KINDS = {
    "plot": ("plot of rbfit", rb"\x89PNG.{0,200}Matplotlib|<\?xml.{0,1000}Matplotlib|%PDF-1\.\d\n%\xac\xdc \xab\xba"),
    "save": ("saved result", rb'\s*\{.*"format"\s*:\s*"rbfit result"'),
    "report": ("report of rbfit", rb'<!DOCTYPE html>.*<body class="rbfit"'),
    "fit": ("table of `rbfit fit --each`", rb"file,model,converged,samples,[^\n]*warnings,message,settings\r?\n"),
    "history": ("table of `rbfit history`", rb"# rbfit history of "),
    "simulate": ("table of `rbfit simulate`", rb"# Synthetic data: rbfit's "),
}
_HEAD = 1 << 16


def add_plot_argument(parser: ArgumentParser, shows: str) -> None:
    parser.add_argument("--plot", metavar="PNG", help=f"draw {shows} (.png, .svg or .pdf)")


def add_result_arguments(parser: ArgumentParser) -> None:
    add_plot_argument(parser, "data, fit and residuals")
    parser.add_argument("--save", metavar="JSON", help="keep the result, for predict, update and rbfit.load")
    parser.add_argument("--report", metavar="HTML", help="write a self-contained page")


def write_result(result: "Result", args: Namespace) -> None:
    if args.save:
        result.save(args.save)
    if args.plot:
        result.plot(args.plot)
    if args.report:
        from rbfit.report.page import write_report

        write_report(result, args.report)


def check_outputs(args: Namespace, inputs: Iterable[str] = ()) -> None:
    paths = {option: path for option in _OUTPUTS if (path := getattr(args, option, None))}
    for option, path in paths.items():
        check_writable(path, inputs)
        _check_replaceable(path, option, *_KINDS[args.command if option == "output" else option])
    if len({Path(path).resolve() for path in paths.values()}) < len(paths):
        raise InputError("two outputs have the same name; give each its own.")
    if (plot := paths.get("plot")) and Path(plot).suffix.lower() not in ("", ".png", ".svg", ".pdf"):
        raise InputError(f"cannot draw a plot as {plot}; end its name in .png, .svg or .pdf.")


def _check_replaceable(path: str, option: str, kind: str, beginning: bytes) -> None:
    """Where the output's name is forgotten, as in `--save *.csv`, the first input takes its place."""
    if not os.path.isfile(path):
        return
    with writing(path), open(path, "r+b") as file:  # a read-only file is refused too
        content = file.read(_HEAD).removeprefix(b"\xef\xbb\xbf")
        if option == "save" and content.lstrip().startswith(b"{"):  # a tool may have sorted its keys
            content += file.read()
    if content and not re.match(beginning, content, re.DOTALL):
        raise InputError(
            f"--{option} would replace {path}, which is no {kind}. Give --{option} another name, or delete that file "
            "first."
        )
