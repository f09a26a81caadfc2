import io
import re
import runpy
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from support import cli, drift_record, euler_rates, noisy

import rbfit
from rbfit.cli.console import Console
from rbfit.display import files
from rbfit.display.text import with_error
from rbfit.models import catalog
from rbfit.telemetry import to_csv

ROOT = Path(__file__).parents[2]
BODY = ("--set", "A=10", "--set", "C=6", "--set", "H=18")


@pytest.fixture(scope="module")
def drift(tmp_path_factory):
    path, record = tmp_path_factory.mktemp("cli") / "synthetic_drift.csv", drift_record()
    np.savetxt(
        path,
        np.column_stack([record.time / 3600, np.degrees(record.nutation)]),
        delimiter=",",
        header="time [h],nutation [deg]",
        comments="",
    )
    return path


def test_json_is_si_and_the_table_is_for_people(drift, tmp_path):
    answer = cli("fit", drift, *BODY, "--json").json
    beta = answer["estimates"]["beta"]
    assert (answer["model"], answer["converged"], answer["samples"], answer["warnings"]) == ("rimrott", True, 200, [])
    assert beta["unit"] == "W s^6"
    assert abs(beta["value"] - 1.5e-4 * 60.0**3 / (4 * 18.0**4)) < 3 * beta["error"]
    run = cli("fit", drift, *BODY, "--plot", tmp_path / "fit.png")
    rows = {line.split()[0]: line.split()[1:] for line in run.out.splitlines() if line}
    assert float(rows["nu0"][0]) == pytest.approx(np.degrees(answer["estimates"]["nu0"]["value"]), abs=1e-3)
    assert (rows["nu0"][2], rows["time_constant"][2]) == ("deg", "h")
    assert imread(tmp_path / "fit.png").std() > 0.05


def test_values_take_units_errors_bounds_and_priors(drift):
    def estimates(*words):
        return cli("fit", drift, *words, "--json").json["estimates"]

    expected = rbfit.fit(rbfit.Rimrott(nu0=np.radians(5.5)), drift_record()).values["rate"]
    assert estimates("--set", "nu0=5.5deg")["rate"]["value"] == pytest.approx(expected)
    assert estimates("--bounds", "nu0=6deg:")["nu0"] == {
        "value": pytest.approx(np.radians(6)),
        "error": None,
        "unit": "rad",
    }
    assert estimates("--prior", "nu0=5.7+-0.0001deg")["nu0"]["value"] == pytest.approx(np.radians(5.7), rel=1e-4)
    beta = estimates("--set", "A=10", "--set", "C=6", "--set", "H=18+-1%")["beta"]
    assert beta["error"] / beta["value"] == pytest.approx(0.04, rel=0.01)


def test_a_window_is_in_the_files_own_unit(drift):
    assert cli("fit", drift, "--window", "-1:10", "--json").json["samples"] == 100


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--set", "Beta=1"], "Did you mean beta"),
        (["--set", "A=-1"], "must be positive"),
        (["--set", "A"], "NAME=VALUE"),
        (["--set", "A=3deg"], "deg"),
        (["--set", "A=1", "--free", "A"], "both set and free"),
        (["--bounds", "A=3:1"], "lower bound"),
        (["--model", "rimrot"], "Did you mean rimrott"),
        (["--window", "30:40"], "window"),
        (["--window", "0:5", "--window", "4:9"], "overlap"),
        (["--plot", "no/such/folder/fit.png"], "does not exist"),
        (["--model", "rimrott", "--torque", "air-drag"], "takes no --torque"),
        (["--optimizer", "newton"], "invalid choice"),
        (["missing.csv"], "missing.csv"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(drift, words, message):
    run = cli("fit", drift, *words, "--json")
    assert (run.status, run.out, run.err.count("\n")) == (2, "", 1)
    assert message.lower() in run.err.lower()


def test_an_output_never_replaces_an_input_and_a_failed_write_keeps_the_old_file(drift, tmp_path, monkeypatch):
    assert "is an input" in cli("fit", drift, "--save", drift).err
    target = tmp_path / "result.csv"
    target.write_text("good")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(files.os, "fsync", full)
    with pytest.raises(rbfit.InputError, match="No space"):
        files.write_whole(target, "half")
    assert [(path, path.read_text()) for path in tmp_path.iterdir()] == [(target, "good")]


def test_simulate_writes_a_file_that_fit_reads(tmp_path):
    path = tmp_path / "synthetic.csv"
    words = ["--set", "nu0=5deg", "--set", "rate=1e-5", "--duration", "8d", "--noise", "nutation=0.1deg"]
    assert cli("simulate", *words, "--output", path, "--plot", tmp_path / "motion.png").status == 0
    assert path.read_text().startswith("# Synthetic")
    assert cli("fit", path, "--json").json["estimates"]["rate"]["value"] == pytest.approx(1e-5, rel=0.01)
    assert "needs a value for rate" in cli("simulate", "--set", "nu0=0.1", "--duration", "1h").err


def test_a_log_with_two_throws_is_fitted_jointly(tmp_path):
    flight = np.arange(120) / 100
    throws = [euler_rates(np.diag([0.8, 0.2, 1.0]), w0, flight) for w0 in ([15.0, 5.0, 3.0], [4.0, 12.0, -8.0])]
    rates = noisy(
        np.concatenate([np.zeros((90, 3)), throws[0], np.zeros((150, 3)), throws[1], np.zeros((90, 3))]), 0.02
    )
    path = tmp_path / "synthetic_throws.csv"
    path.write_text(to_csv(np.arange(len(rates)) / 100, {"rates": rates}))
    answer = cli("fit", path, "--window", "auto", "--json", "--plot", tmp_path / "fit.svg").json
    assert (answer["model"], len(answer["windows"])) == ("rigid", 2)
    assert answer["estimates"]["ratio_min"]["value"] == pytest.approx(0.2, abs=0.002)
    assert "joint" in cli("fit", path, "--window", "auto").out
    seen = cli("inspect", path, "--window", "auto", "--json", "--plot", tmp_path / "log.png").json
    assert [window["start"] for window in seen["windows"]] == pytest.approx([0.9, 3.6], abs=0.06)


def test_inspect_shows_columns_and_keeps_control_characters_out_of_the_terminal(tmp_path):
    path = tmp_path / "synthetic.csv"
    path.write_text("time [h],nutation [deg],\x1b[31mred\n0,5,1\n1,,1\n2,7,1\n")
    run = cli("inspect", path)
    assert "2 samples" in run.out
    assert "nutation [deg]  nutation" in run.out
    assert "\x1b" not in run.out


def test_compare_ranks_and_draws(drift, tmp_path):
    run = cli("compare", drift, "--models", "energy-sink,rimrott", *BODY, "--json", "--plot", tmp_path / "all.png")
    assert [row["model"] for row in run.json["ranking"]] == ["rimrott", "energy-sink"]
    assert "beta" in run.json["ranking"][0]["estimates"]


def test_models_lists_every_model_with_its_parameters():
    listed = cli("models", "--json").json["models"]
    assert [model["name"] for model in listed] == list(catalog.MODELS)
    assert all(getattr(rbfit, model["class"]).name == model["name"] for model in listed)
    assert "W s^6" in cli("models", "rimrott").out


def test_the_demo_recovers_the_synthetic_beta(tmp_path):
    answer = cli("demo", "--plot", tmp_path / "demo.png", "--json").json
    beta = answer["synthetic"]["estimates"]["beta"]
    assert abs(beta["value"] - answer["truth"]["beta"]) < 3 * beta["error"]
    assert "cannot tell" in cli("demo", "--plot", tmp_path / "demo.png").out


def test_the_synthetic_history_is_what_its_script_makes():
    made = runpy.run_path(str(ROOT / "data/make_synthetic.py"))["history"]()
    assert made == (ROOT / "data/synthetic_offeq_like.csv").read_text()


def test_help_inspect_and_a_refused_file_import_no_jax(drift):
    script = f"""
import sys
from rbfit.cli import COMMANDS, main
assert main(["inspect", {str(drift)!r}]) == 0 and main(["fit", "missing.csv"]) == 2 and main([]) == 0
for command in COMMANDS:
    try:
        main([command, "--help"])
    except SystemExit:
        pass
sys.exit("jax" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [(8.04653e-5, 1.53e-7, ("8.047e-5", "1.5e-7")), (5.33012, 0.0271, ("5.330", "0.027")), (1.5, None, ("1.5", "-"))],
)
def test_a_value_is_rounded_to_its_error(value, error, shown):
    assert with_error(value, error) == shown


def test_ctrl_c_ends_a_command_that_is_inside_a_compiled_call():
    script = """
import ctypes, operator, signal
from rbfit.cli.console import Console
signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background ignores it
libc = ctypes.CDLL(None)
with Console().working():
    # No bytecode runs between the signal and the wait, so Python cannot notice it, as in compiled code.
    list(map(operator.call, [libc["raise"], libc.sleep], [signal.SIGINT.value, 60]))
    print("never interrupted")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True)
    assert (done.returncode, done.stdout, done.stderr.strip()) == (130, b"", b"rbfit: interrupted")


def test_progress_shows_on_a_terminal_and_makes_way_for_the_answer(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

        def flush(self):
            shown.set()

    terminal, shown = Terminal(), threading.Event()
    monkeypatch.setattr(sys, "stdout", terminal)
    monkeypatch.setattr(sys, "stderr", terminal)
    console = Console()
    console.tell("compiling")
    with console.working():
        assert shown.wait(60)
        console.print("answer")
    assert re.match(r"(\r\033\[Kcompiling \(\d+ s\))+\r\033\[Kanswer\n", terminal.getvalue())
