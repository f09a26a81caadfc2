import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from support import cli

ROOT = Path(__file__).parents[2]
HISTORY = ROOT / "data" / "synthetic_offeq_like.csv"
BETA = 3.831254e-6  # as the history's header says; it reaches 86 deg after 40 days
CRAFT = [word for value in ("nu0=5deg", "A=10", "C=6", "H=18") for word in ("--set", value)]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "result.json"
    assert cli("fit", HISTORY, "--set", "A=40+-0.8", "--set", "C=20", "--set", "H=120", "--save", path).status == 0
    return path


def test_predict(saved, tmp_path):
    answer = cli("predict", saved, "--until", "nutation=86deg", "--level", "99.9%", "--json").json
    assert answer["crossing"]["interval"][0] < 40 * 86400 < answer["crossing"]["interval"][1]
    assert list(answer["observables"]) == ["nutation"] and answer["time"][-1] > answer["crossing"]["time"]
    text = cli("predict", saved, "--until", "nutation=60deg", "--times", "1,5d", "--plot", tmp_path / "a.png").out
    assert "reaches 60 deg after" in text and "nutation [deg]" in text and (tmp_path / "a.png").stat().st_size > 1e4
    never = cli("predict", saved, "--until", "nutation=95deg", "--duration", "100d")
    assert never.status == 0 and "does not reach 95 deg within 100 d" in never.out


def test_predict_from_a_model_with_an_uncertain_value():
    run = cli("predict", *CRAFT, "--set", "beta=8e-5+-5%", "--duration", "2d", "--until", "nutation=1", "--json")
    assert run.json["crossing"]["error"] / run.json["crossing"]["time"] == pytest.approx(0.05)


def test_sensitivity(saved, tmp_path):
    def elasticities(*words):
        return {row["name"]: row["elasticity"] for row in cli("sensitivity", saved, *words, "--json").json["ranking"]}

    assert elasticities("--of", "beta") == pytest.approx({"C": 4.0, "H": -4.0, "A": 1.0}, abs=1e-6)
    assert elasticities("--until", "nutation=60deg", "--parameters", "H,beta") == pytest.approx({"H": -4, "beta": -1})
    assert elasticities("--of", "final:nutation")["H"] == pytest.approx(elasticities()["H"][-1])
    for words in (("--of", "max:power"), ("--duration", "1:5d", "--samples", "9")):
        run = cli("sensitivity", saved, *words, "--plot", tmp_path / "a.svg")
        assert "elasticity" in run.out and "<svg" in (tmp_path / "a.svg").read_text(encoding="utf-8")


def test_plan(saved, tmp_path):
    answer = cli("plan", saved, "--duration", "40:60d", "--best", "5", "--target", "rate", "--json").json
    assert len(answer["time"]) == 5 and min(answer["time"]) >= 40 * 86400
    assert answer["estimates"]["rate"]["error"] < answer["estimates"]["rate"]["before"]
    words = ("--free", "beta=8e-5", "--noise", "nutation=0.3deg", "--times", "2,4,8h", "--plot", tmp_path / "a.png")
    assert "3 samples of nutation at 2, 4, 8 h" in cli("plan", *CRAFT, *words).out and (tmp_path / "a.png").exists()


def test_fit_with_intervals():
    answer = cli("fit", HISTORY, "--intervals", "profile", "--no-widen", "--json").json
    rate = answer["estimates"]["rate"]
    assert np.ptp(answer["intervals"]["bounds"]["rate"]) == pytest.approx(2 * 1.97 * rate["error"], rel=0.01)
    two_points = cli("fit", ROOT / "data" / "offeq1.csv", "--intervals", "bootstrap", "--json")
    assert two_points.status == 0 and two_points.json["intervals"] is None and two_points.json["notes"]


@pytest.mark.parametrize(
    ("words", "says"),
    [
        ("predict", "--save"),
        ("predict RESULT --set A=1", "not both"),
        ("predict missing.json", "cannot read"),
        ("predict HISTORY", "not a saved"),
        ("predict --set nu0=0.1 --set rate=1e-4", "--duration"),
        ("predict --set nu0=0.1 --duration 1d", "needs a value for rate"),
        ("predict RESULT --until nutation", "OBSERVABLE=VALUE"),
        ("predict RESULT --until nutation=3kg", "rad"),
        ("predict RESULT --level 95", "between 0 and 1"),
        ("predict RESULT --duration 5:2d", "rising"),
        ("predict RESULT --channels spin", "unknown observable"),
        ("predict RESULT --record 0", "no such record"),
        ("predict RESULT --plot RESULT", "an input"),
        ("sensitivity RESULT --of median:nutation", "final, mean"),
        ("sensitivity RESULT --of beta --parameters nu0", "not assumed"),
        ("plan RESULT", "when to sample"),
        ("plan RESULT --best 3", "--duration"),
        ("plan --set nu0=0.1 --set rate=1e-4 --times 1,2h", "--noise"),
        ("fit HISTORY --draws 500", "--intervals"),
        ("fit HISTORY --intervals bootstrap --draws 5", "draws"),
    ],
)
def test_bad_input_is_refused(saved, words, says):
    run = cli(*({"RESULT": saved, "HISTORY": HISTORY}.get(word, word) for word in words.split()))
    assert (run.status, run.out) == (2, "") and says in run.err


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def test_the_damping_example():
    made = example("damping_from_telemetry")
    assert abs(made["result"].values["beta"] - BETA) < 3 * made["result"].errors["beta"]
    assert abs(made["crossing"].time - 40 * 86400) < 3 * made["crossing"].error


def test_the_sensitivity_example(capsys):
    example("sensitivity_analysis")
    assert re.search(r"time to nutation = .*\nH +120 N m s +-4 .*peak_power.*6 samples", capsys.readouterr().out, re.S)


def test_the_optax_example(capsys):
    example("optax_loop")
    assert float(re.search(r"beta = (\S+)", capsys.readouterr().out)[1]) == pytest.approx(BETA, rel=0.01)
