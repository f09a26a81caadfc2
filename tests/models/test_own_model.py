import re
from pathlib import Path

import numpy as np
import pytest
from support import assert_recovers

import rbfit
from rbfit.models import catalog
from rbfit.numerics.spectrum import frequencies

DOCS = Path(__file__).parents[2] / "docs"


def test_the_earths_free_period_agrees_with_a_linear_scan(example, tmp_path, capsys):
    pytest.importorskip("astropy_iers_data")
    wobble = example("earth_wobble")
    result = wobble.main(tmp_path / "wobble.png")
    t, pole = result.data[0].time / wobble.DAY, result.data[0]["pole"] @ [1, -1j]

    def misfit(period):
        circles = np.exp(2j * np.pi * np.outer(t, [1 / period, 1 / 365.25, -1 / 365.25]))
        return np.linalg.lstsq(np.column_stack([circles, t**0, t]), pole)[1][0]

    scanned = min(np.arange(400, 460, 0.05), key=misfit)
    assert result.values["period"] / wobble.DAY == pytest.approx(scanned, abs=0.05)
    assert scanned == pytest.approx(432.6, abs=0.1)
    assert "no damping" in capsys.readouterr().out
    assert (tmp_path / "wobble.png").stat().st_size > 10_000
    assert "period" in repr(rbfit.sensitivity(result))


@pytest.mark.parametrize("years", [(1962, 2025), (1985, 2015), (1970, 1988)])
def test_other_spans_need_no_start_either(example, years):
    pytest.importorskip("astropy_iers_data")
    wobble = example("earth_wobble")
    assert 429 < rbfit.fit(wobble.Wobble(), wobble.polar_motion(*years)).values["period"] / wobble.DAY < 436


def test_the_documented_model_recovers_its_parameters(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.search(r"```python\n(.*?)```", (DOCS / "own-models.md").read_text(), re.S)[1], names)
    assert_recovers(names["result"], omega=7.0, damping=0.1, angle0=1.0)


@pytest.mark.parametrize("even", [True, False])
@pytest.mark.parametrize("frequency", [0.2, 3.0, 40.0])
def test_starts_find_a_frequency(even, frequency):
    random = np.random.default_rng(0)
    time = np.linspace(0, 10, 300) if even else np.sort(random.uniform(0, 10, 300))
    values = 2 + np.cos(frequency * time + 1) + random.normal(0, 0.01, 300)
    assert frequencies(time, values)[0] == pytest.approx(frequency, abs=0.01)


def test_the_reference_page_names_every_model_and_parameter():
    named = set(re.findall(r"`([\w-]+)`", (DOCS / "models.md").read_text()))
    for table, load in ((catalog.MODELS, catalog.model_class), (catalog.TORQUES, catalog.torque_class)):
        for name in table:
            assert {name, load(name).__name__, *load(name)().parameters()} <= named
