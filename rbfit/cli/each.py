"""rbfit fit --each: a CSV row for each file, written as it finishes."""

import csv
import hashlib
import io
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from rbfit.cli.console import Console
from rbfit.cli.modelling import build_model, proposal_for
from rbfit.cli.reading import read_records, read_spans
from rbfit.display.cells import as_text
from rbfit.display.files import lock, writing
from rbfit.display.text import printable
from rbfit.errors import InputError

if TYPE_CHECKING:
    from rbfit.models.base import Model
    from rbfit.results.result import Result

_FIRST, _LAST = ["file", "model", "converged", "samples"], ["warnings", "message", "settings"]
_SETTINGS = ("set", "free", "bounds", "prior", "torque", "window", "column", "unit", "optimizer", "loss", "no_widen")
_READING = ("sample_rate", "date_order", "decimal", "sheet", "encoding", "keep_clipped")
_COMPOSING = ("part", "sensor", "tie", "per_record", "orbit")


class Rows:
    """The table, which may already hold rows of an earlier run. Its columns come from the first fit that works."""

    def __init__(self, path: str | None, settings: str) -> None:
        self.path, self.settings = path, settings
        self.header: list[str] = []
        self.done: dict[str, bool] = {}  # whether each file's fit converged
        self.flagged: set[str] = set()  # the files whose fit has a warning
        self.waiting: list[dict[str, Any]] = []

    @contextmanager
    def opened(self, quiet: bool, console: Console) -> Iterator[TextIO]:
        """Another run on the same table goes first, and this one then fits what is left."""
        if not self.path:
            yield io.StringIO() if quiet else sys.stdout
            return
        with writing(self.path), open(self.path, "a", encoding="utf-8", newline="") as file:
            if Path(self.path).is_file():
                lock(file, partial(console.announce, f"waiting for another run to finish with {self.path}"))
                file.truncate(self._resume(Path(self.path).read_bytes()))
            yield file

    def _resume(self, content: bytes) -> int:
        """Take over the whole rows, and return how many bytes they fill."""
        if not content:
            return 0
        kept = content.rfind(b"\n") + 1
        try:
            header, *rows = csv.reader(io.StringIO(content[:kept].decode("utf-8-sig"), newline=""))
        except (ValueError, csv.Error):
            header, rows = [], []
        if header[: len(_FIRST)] != _FIRST or any(len(row) != len(header) for row in rows):
            raise InputError(f"{self.path} exists and is no table of `rbfit fit --each`. Choose another --output.")
        if any(row[-1] != self.settings for row in rows):
            raise InputError(
                f"{self.path} holds fits with other options, so it cannot be resumed. Choose another --output."
            )
        if len(header) == len(_FIRST + _LAST):  # no fit has worked yet, so there are no columns for one
            return 0
        self.header, self.done = header, {row[0]: row[2] == "yes" for row in rows}
        self.flagged = {row[0] for row in rows if row[-len(_LAST)]}
        return kept

    def add(self, file: TextIO, name: str, result: "Result") -> None:
        row: dict[str, Any] = dict(
            zip(
                _FIRST,
                (as_text(name), result.model.label, "yes" if result.converged else "no", result.samples),
                strict=True,
            )
        )
        for quantity, value in result.values.items():
            if "[" not in quantity:
                unit = f" [{result.units[quantity]}]" if result.units[quantity] else ""
                row |= {quantity + unit: value, f"{quantity}_error{unit}": result.errors[quantity]}
        message = " ".join(flag.message for flag in result.warnings)
        row |= dict(zip(_LAST, (" ".join(sorted(result.flags)), as_text(message), self.settings), strict=True))
        self.done[row["file"]] = result.converged
        self.flagged |= {row["file"]} if result.warnings else set()
        self.waiting.append(row)
        if self.header or result.values:
            self.flush(file)

    def flush(self, file: TextIO) -> None:
        if not self.waiting:
            return
        is_new = not self.header
        self.header = self.header or list(self.waiting[-1])
        writer = csv.DictWriter(file, self.header, extrasaction="ignore", lineterminator="\n")
        if is_new:
            file.write("\ufeff" if self.path else "")  # without it, Excel takes the names for a Windows code page
            writer.writeheader()
        writer.writerows(self.waiting)
        self.waiting.clear()
        file.flush()


def run_each(args: Namespace, settings: dict[str, Any], console: Console) -> int:
    if args.plot or args.save or args.report or args.time_constant:
        raise InputError("--each writes one table; --plot, --save, --report and --time-constant need a single fit.")
    files = list(dict.fromkeys(args.files))
    model = build_model(args.model, args) if args.model else _model_for(files, args)
    rows = Rows(args.output, _signature(args.model or model.name, args))

    from rbfit.fitting.fleet.dispatch import ExecutorGone, fits_as_finished
    from rbfit.fitting.options import Options

    summaries: dict[int, dict[str, Any]] = {}
    with ExitStack() as stack:
        client = stack.enter_context(_client(args.scheduler)) if args.scheduler else None
        file = stack.enter_context(rows.opened(args.json, console))
        stack.callback(rows.flush, file)
        pending = [path for path in files if as_text(path) not in rows.done]
        # Workers elsewhere may not see these files, so for them the files are read here.
        sources = (_loaded(path, args) if args.scheduler else partial(read_records, [path], args) for path in pending)
        try:
            for finished in fits_as_finished(model, sources, Options(**settings), client):
                for index, result in sorted(finished):
                    with console.cleared():
                        rows.add(file, pending[index], result)
                    if args.json:
                        summaries[index] = {"file": pending[index]} | result.to_dict()
                console.tell(f"{len(rows.done)} of {len(files)} files")
        except ExecutorGone as error:
            left = sum(as_text(path) not in rows.done for path in files)
            again = "Run the command again to fit them." if args.output else "With --output, a run can be resumed."
            raise InputError(f"{error} {left} of {len(files)} files were not fitted. {again}") from None
    failed = sum(not rows.done[as_text(path)] for path in files)
    flagged = sum(rows.done[name] and name in rows.flagged for name in map(as_text, files))
    if args.json:
        console.print_json(
            {"results": [summaries[index] for index in sorted(summaries)], "skipped": len(files) - len(pending)}
        )
    elif args.output:
        console.print(
            f"{printable(args.output)}: {len(pending)} fitted now, {len(files) - len(pending)} before; "
            f"{failed} failed or did not converge" + f", and {flagged} more with warnings" * bool(flagged)
        )
    return 1 if failed else 0


def _model_for(files: list[str], args: Namespace) -> "Model":
    """The first choice for the first file that can be read. One table needs one model."""
    errors = []
    for path in files:
        try:
            proposal, build, mentioned = proposal_for(read_spans([path], args), args)

            from rbfit.analysis.choice.auto import models_of

            return next(iter(models_of(proposal, build, mentioned).values()))
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _signature(model: str, args: Namespace) -> str:
    """Rows made with other options must not be mixed into one table."""
    chosen = [(name, value) for name in (*_SETTINGS, *_READING, *_COMPOSING) if (value := getattr(args, name))]
    return "s" + hashlib.sha256(repr((model, chosen)).encode()).hexdigest()[:10]


def _loaded(path: str, args: Namespace) -> Any:
    try:
        return read_records([path], args)
    except InputError as error:
        return partial(_refuse, str(error))


def _refuse(message: str) -> None:
    raise InputError(message)


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install rbfit with its extra: pip install '.[dask]'.") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address} ({error}). Check the address.") from None
