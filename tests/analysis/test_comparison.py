import runpy
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy.integrate import quad
from spinner import mission, schedule
from support import assert_recovers, drift_record, noisy, rimrott_angles, scipy_solve

import rbfit
from rbfit.analysis.comparison import _contenders

TIMES = np.linspace(0, 72000, 200)


def resonant_angles(rate, detuning, zeta, drag=0.0):
    def field(t, nu):
        r = detuning * np.exp(-drag * t) * np.cos(nu)
        return rate * np.exp(-4 * drag * t) * np.sin(nu) * np.cos(nu) ** 3 / ((1 - r**2) ** 2 + (2 * zeta * r) ** 2)

    return scipy_solve(field, [0.1], TIMES)[:, 0]


def history(angles, sigma=0.005):
    return rbfit.Telemetry(time=TIMES, nutation=noisy(angles, sigma))


RESONANCE = history(resonant_angles(4e-5, 1.35, 0.1))


def test_the_resonant_law_matches_scipy_and_reduces_to_rimrotts():
    def angles(detuning):
        model = rbfit.Resonant(nu0=0.1, rate=4e-5, detuning=detuning, zeta=0.1, drag=1e-6)
        return rbfit.simulate(model, TIMES)["nutation"]

    np.testing.assert_allclose(angles(1.35), resonant_angles(4e-5, 1.35, 0.1, 1e-6), atol=1e-7)
    np.testing.assert_allclose(
        angles(1e-6), rbfit.simulate(rbfit.Rimrott(nu0=0.1, rate=4e-5, drag=1e-6), TIMES)["nutation"]
    )
    slope = (resonant_angles(4e-5, 1.3501, 0.1, 1e-6) - resonant_angles(4e-5, 1.3499, 0.1, 1e-6))[-1] / 2e-4
    assert jax.grad(lambda detuning: angles(detuning)[-1])(1.35) == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize(("rate", "detuning", "zeta"), [(4e-5, 1.35, 0.1), (1e-3, 2.5, 0.05), (6e-5, 1.1, 0.3)])
def test_a_resonance_is_found_without_a_start(rate, detuning, zeta):
    result = rbfit.fit(rbfit.Resonant(), history(resonant_angles(rate, detuning, zeta)))
    assert_recovers(result, rate=rate, detuning=detuning, zeta=zeta)


def test_superposed_terms_and_their_shares_of_the_energy():
    def terms(nu):
        return 1e-4 * np.sin(nu) * np.cos(nu) ** 3, 2e-5 * np.sin(nu) ** 3 * np.cos(nu)

    angles = scipy_solve(lambda _, nu: sum(terms(nu)), [0.1], TIMES)[:, 0]
    viscous = quad(lambda nu: np.sin(2 * nu) * terms(nu)[0] / sum(terms(nu)), 0.1, angles[-1])[0]
    share = viscous / (np.cos(0.1) ** 2 - np.cos(angles[-1]) ** 2)
    result = rbfit.fit(rbfit.Superposed(), history(angles, 1e-4))
    assert_recovers(result, rate_viscous=1e-4, rate_harmonic=2e-5, share_viscous=share)
    assert result.values["share_hysteretic"] < 0.01
    assert min(result.values[f"rate_{term}"] for term in ("viscous", "hysteretic", "harmonic")) >= 0


def test_the_energy_sink_is_the_sum_of_two_other_terms():
    both = rbfit.simulate(rbfit.Superposed(nu0=0.1, rate_viscous=5e-5, rate_harmonic=5e-5), TIMES)["nutation"]
    np.testing.assert_allclose(both, np.arctan(np.tan(0.1) * np.exp(5e-5 * TIMES)), atol=1e-9)
    with pytest.raises(rbfit.InputError, match="one sign"):
        rbfit.Superposed(rate_viscous=1.0, rate_sink=-1.0)


def test_spin_down_is_fitted_when_freed():
    angles = rimrott_angles(0.1, 1.5e-4, (1 - np.exp(-4 * 5e-6 * TIMES)) / (4 * 5e-6))
    assert_recovers(rbfit.fit(rbfit.Rimrott(drag=rbfit.Free()), history(angles)), rate=1.5e-4, drag=5e-6)


def test_the_generating_law_ranks_first():
    names = ["rimrott", "energy-sink", "resonant"]
    comparison = rbfit.compare(RESONANCE, names)
    assert comparison.tied == ("resonant",)
    assert comparison.ranking[1].delta_bic > 100
    plain = rbfit.compare(drift_record(), names)
    assert [entry.model for entry in plain.ranking] == ["rimrott", "resonant", "energy-sink"]
    squares = np.sum(plain.best.residuals["nutation"] ** 2)
    deviance = 200 * (np.log(2 * np.pi * squares / 200) + 1)
    assert plain.ranking[0].bic == pytest.approx(deviance + 2 * np.log(200))
    assert plain.ranking[0].aicc == pytest.approx(deviance + 4 + 12 / 197)


def test_laws_that_the_data_cannot_tell_apart_are_called_tied():
    comparison = rbfit.compare(drift_record(nu0=0.02, span=8000.0, sigma=0.001), ["rimrott", "energy-sink"])
    assert set(comparison.tied) == {"rimrott", "energy-sink"}
    assert "cannot tell" in comparison.verdict


def test_one_models_failure_does_not_end_the_comparison():
    comparison = rbfit.compare(drift_record(), ["kane", "rimrott"])
    assert [entry.model for entry in comparison.ranking] == ["rimrott", "kane"]
    assert "failed" in comparison.ranking[1].result.flags
    assert "kane failed" in repr(comparison)
    assert comparison.to_dict()["ranking"][1]["bic"] is None


def test_the_offeq1_example_takes_every_mechanism_through_both_points(tmp_path, capsys):
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples/offeq1.py"))
    for curve in example["main"](tmp_path / "offeq1.png").values():
        np.testing.assert_allclose(curve[[0, -1]], [5.5, 86.0], atol=1e-4)
    assert capsys.readouterr().out.startswith("ASSUMED")


def test_passes_are_compared_under_the_slow_models_alone():
    data, _ = mission(schedule(16, 9), np.arange(60.0), law="beta", bias=2e-3)
    comparison = rbfit.compare(data, {"gamma": rbfit.AveragedBody(), "beta": rbfit.AveragedBody(beta=rbfit.Free())})
    assert comparison.tied == ("beta",)
    laws = ["rimrott", "energy-sink", "resonant", "superposed"]
    assert list(_contenders([data], None, {})) == [*laws, "averaged", "averaged (beta)"]
