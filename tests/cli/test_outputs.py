import csv
import json
import os
import signal
import subprocess
import sys
import threading
from argparse import Namespace
from pathlib import Path
from types import SimpleNamespace

import pytest
from support import cli

import rbfit
from rbfit.cli.console import Console
from rbfit.cli.each import Rows
from rbfit.cli.history import _csv
from rbfit.cli.output import check_outputs
from rbfit.display.cells import as_text
from rbfit.display.figures import new_figure, save_figure
from rbfit.telemetry import to_csv

TELEMETRY = "# synthetic\ntime [s],nutation [deg]\n0,5\n1,6\n"
SAVED = Path(__file__).parents[1] / "results/version1/drift.json"
NAMES = ["pass,=1+1,;=2+2;.csv", 'a;"=1";@x,-1+1,+2.csv', "=1+1", "a\t=1\n=2", "a; =1", "a,=1", "a,'=1"]


@pytest.mark.parametrize(
    ("words", "name", "content"),
    [
        ("fit --save", "a.csv", TELEMETRY),
        ("fit --save", "a.json", '{"format": "another"}'),
        ("fit --report", "a.csv", TELEMETRY),
        ("fit --report", "a.html", "<!DOCTYPE html>\n<body>my notes</body>"),
        ("fit --plot", "a", TELEMETRY),
        ("inspect --plot", "a.pdf", "%PDF-1.7\nmy thesis"),
        ("compare --plot", "a.svg", "<?xml version='1.0'?><svg/>"),
        ("fit --each --output", "a.csv", TELEMETRY),
        ("fit --each --output", "a.csv", "file,model,converged,samples,remarks\n"),
        ("history --output", "a.csv", TELEMETRY),
        ("history --output", "a.csv", "# Synthetic data: rbfit's rimrott model with \n" + TELEMETRY),
        ("simulate --duration 1h --output", "a.csv", TELEMETRY),
    ],
)
def test_no_output_replaces_a_file_of_another_kind(words, name, content, tmp_path):
    (tmp_path / name).write_text(content)
    (tmp_path / "synthetic.csv").write_text(TELEMETRY)
    run = cli(*words.split(), tmp_path / name, *[tmp_path / "synthetic.csv"] * ("simulate" not in words))
    assert run.status == 2 and "would replace" in run.err and (tmp_path / name).read_text() == content


def test_an_output_may_replace_its_own_kind_or_an_empty_file(tmp_path):
    for name in ("a.png", "a.svg", "a.pdf"):
        save_figure(new_figure(1)[0], tmp_path / name)
    (tmp_path / "a.json").write_text(json.dumps(json.loads(SAVED.read_text()), indent=40, sort_keys=True), "utf-8-sig")
    (tmp_path / "a.csv").write_text(_csv(history_of("synthetic.csv")))
    (tmp_path / "empty").touch()
    options = {".json": "save", ".csv": "output", "": "report"}
    for path in tmp_path.iterdir():
        check_outputs(Namespace(command="history", **{options.get(path.suffix, "plot"): str(path)}))
    with pytest.raises(rbfit.InputError, match="no saved result"):
        check_outputs(Namespace(save=str(tmp_path / "a.png")))


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP", "SIGINT"])
def test_a_signal_during_a_write_leaves_only_the_old_file(name, tmp_path):
    script = f"""
import os, signal
from rbfit.display.files import write_whole
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)
os.fsync = lambda _: signal.raise_signal(signal.{name})
write_whole({str(tmp_path / "a.json")!r}, "new")
"""
    (tmp_path / "a.json").write_text("old")
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == -getattr(signal, name)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.json", "old")]


def fitted(message=""):
    warnings = [SimpleNamespace(message=message)] * bool(message)
    numbers = {"values": {"rate": 1.0}, "errors": {"rate": 0.1}, "units": {"rate": "1/s"}, "samples": 2}
    return SimpleNamespace(model=SimpleNamespace(label="law"), converged=True, warnings=warnings, flags=(), **numbers)


def test_a_second_run_waits_for_the_table_and_fits_what_is_left(tmp_path):
    path, waits = str(tmp_path / "rows.csv"), threading.Event()

    def second_run():
        rows = Rows(path, "s")
        with rows.opened(True, SimpleNamespace(announce=lambda _: waits.set())) as file:
            for name in {"a", "b", "c"} - set(rows.done):
                rows.add(file, name, fitted())

    first, second = Rows(path, "s"), threading.Thread(target=second_run)
    with first.opened(True, Console()) as file:
        first.add(file, "a", fitted())
        second.start()
        assert waits.wait(30)
        first.add(file, "b", fitted())
    second.join()
    assert [line.split(",")[0] for line in Path(path).read_text("utf-8-sig").splitlines()] == ["file", "a", "b", "c"]


def history_of(name):
    data = rbfit.read({"time [s]": [0, 1], "nutation [rad]": [0.1, 0.2]})
    source = SimpleNamespace(epoch=None, notes=[f"{name}: a note"])
    return SimpleNamespace(name=name, time=data.time, channels=data.channels, sigma={}, source=source)


@pytest.mark.parametrize("name", NAMES)
def test_no_name_becomes_a_formula_under_any_separator(name, tmp_path):
    rows = Rows(str(tmp_path / "rows.csv"), "s")
    with rows.opened(True, Console()) as file:
        rows.add(file, name, fitted(f"{name} is doubtful"))
    tables = (tmp_path / "rows.csv").read_text(), _csv(history_of(name)), to_csv([0], {name: [1]})
    for separator in ",;\t":
        cells = [cell for text in tables for row in csv.reader(text.splitlines(), delimiter=separator) for cell in row]
        assert not [cell for cell in cells if cell.strip().startswith(tuple("=+-@"))]


def test_names_stay_apart_and_sentences_keep_their_numbers():
    assert len(set(map(as_text, NAMES))) == len(NAMES)
    assert as_text("The bias is 0.1, -0.2, +0.3.") == "The bias is 0.1, -0.2, +0.3."
