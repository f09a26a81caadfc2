from importlib.util import find_spec

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import toeplitz
from scipy.optimize import brentq, minimize_scalar
from scipy.spatial.transform import Rotation
from support import drift_record, noisy, rimrott_angles

import rbfit

needs_extra = pytest.mark.skipif(not (find_spec("blackjax") and find_spec("arviz")), reason="needs the posterior extra")
METHODS = ["profile", "bootstrap", pytest.param("posterior", marks=needs_extra)]


def assert_close(found, expected, share):
    """Each end lies within this share of the expected half-width."""
    np.testing.assert_allclose(found, expected, rtol=0, atol=share * np.ptp(expected) / 2)


def regression_interval(result):
    line = stats.linregress(result.data[0].time, result.data[0].x)
    return np.array(stats.t.interval(0.95, result.samples - 2, line.slope, line.stderr))


@pytest.mark.parametrize(
    ("method", "share"), [("profile", 0.005), ("bootstrap", 0.12), pytest.param("posterior", 0.12, marks=needs_extra)]
)
def test_a_line_has_students_interval_and_its_inverse_the_inverse(line_fit, method, share):
    found, expected = rbfit.intervals(line_fit, method), regression_interval(line_fit)
    assert_close(found["speed"], expected, share)
    assert_close(found["pace"], 1 / expected[::-1], 1.5 * share)
    assert not found.warnings
    assert all(one["r_hat"] < 1.02 and one["ess"] > 400 for one in found.diagnostics.values())
    assert bool(found.diagnostics) == (method == "posterior")


def test_a_curved_profile_matches_one_computed_by_scipy():
    data = drift_record(samples=10, sigma=0.06, seed=3)
    result = rbfit.fit(rbfit.Rimrott(), data, widen=False)

    def squares(rate):
        def at(nu0):
            return np.sum((rimrott_angles(nu0, rate, data.time) - data.nutation) ** 2)

        return minimize_scalar(at, bounds=(1e-3, 0.6), options={"xatol": 1e-5}).fun

    best = result.values["rate"]
    limit = squares(best) * (1 + stats.t.ppf(0.975, 8) ** 2 / 8)
    expected = [brentq(lambda rate: squares(rate) - limit, best, best * far, xtol=1e-9) for far in (0.5, 2.5)]
    assert_close(rbfit.intervals(result)["rate"], expected, 0.01)
    assert abs(result.interval("rate")[1] - expected[1]) > 0.05 * np.ptp(expected)


@pytest.mark.parametrize("method", METHODS)
def test_an_estimate_at_its_bound_gets_a_one_sided_interval(line, line_fit, method):
    bound = line_fit.values["speed"] + 0.5 * line_fit.errors["speed"]
    result = rbfit.fit(line(speed=rbfit.Free(lower=bound)), line_fit.data, widen=False)
    low, high = (np.array(rbfit.intervals(result, method)["speed"]) - bound) / line_fit.errors["speed"]
    assert result.errors["speed"] is None and -1e-9 <= low < 0.05 and 1.2 < high < 2.3


@pytest.mark.parametrize("method", METHODS)
def test_correlated_noise_widens_every_method(line, method):
    times, covariance = np.linspace(0, 10, 500), toeplitz(0.8 ** np.arange(500))
    noise = np.linalg.cholesky(covariance) @ np.random.default_rng(0).standard_normal(500)
    solution = np.linalg.pinv(np.column_stack([np.ones(500), times]))[1]
    result = rbfit.fit(line(), rbfit.Telemetry(time=times, x=9 * times + noise))
    width = np.ptp(rbfit.intervals(result, method, names=["speed"])["speed"])
    assert width == pytest.approx(2 * 1.96 * np.sqrt(solution @ covariance @ solution), rel=0.3)


@pytest.mark.parametrize("method", ["profile", "bootstrap"])
def test_known_errors_reach_the_intervals(beta_fit, method):
    found = rbfit.intervals(beta_fit, method)
    for name in ("beta", "rate", "inertia_ratio"):
        assert_close(found[name], beta_fit.interval(name), 0.15)


@pytest.mark.parametrize("method", METHODS)
def test_a_prior_joins_the_data_and_a_known_error_is_passed_on(line, method):
    data = rbfit.Telemetry(time=np.arange(25.0), x=noisy(1 + 0.3 * np.arange(25), 0.5), sigma=0.5)
    result = rbfit.fit(line(x0=rbfit.Known(1.0, 0.1), speed=rbfit.Free(prior=(0.28, 0.01))), data)
    precision = data.time @ data.time / 0.25 + 1e4
    mean = (data.time @ (data.x - 1) / 0.25 + 0.28e4) / precision
    sigma = np.hypot(precision**-0.5, 0.1 * data.time.sum() / 0.25 / precision)
    assert_close(rbfit.intervals(result, method)["speed"], stats.norm.interval(0.95, mean, sigma), 0.12)


def test_a_derived_ratio_of_a_body_is_profiled(rigid_fit):
    assert_close(rbfit.intervals(rigid_fit, names=["ratio_min"])["ratio_min"], rigid_fit.interval("ratio_min"), 0.02)


def test_a_bootstrap_under_a_random_walk_is_as_wide_as_the_error_bar():
    clean = drift_record(sigma=0.0)
    walk = np.cumsum(np.random.default_rng(1).normal(0, 5e-4, len(clean)))
    result = rbfit.fit(rbfit.Rimrott(), rbfit.Telemetry(time=clean.time, nutation=noisy(clean.nutation + walk, 0.002)))
    found = rbfit.intervals(result, "bootstrap", names="rate", draws=400)
    assert "correlated_residuals" in result.flags and np.ptp(found["rate"]) > 0.9 * np.ptp(result.interval("rate"))


def test_an_undetermined_quantity_has_no_interval(drift_fit):
    loose = rbfit.Rimrott(A=rbfit.Free(11.0), C=6.0, H=18.0, beta=rbfit.Free(1e-4))
    result = rbfit.fit(loose, drift_record(), widen=False)  # as `drift_fit`
    found = rbfit.intervals(result, names=["beta", "rate"])
    assert found["beta"][1] is None and found.warnings[0].code == "unidentifiable" and "open" in repr(found)
    assert_close(found["rate"], drift_fit.interval("rate"), 0.02)


def test_the_bootstrap_resamples_attitudes_and_skips_missing_values():
    class Turntable(rbfit.Model):
        spin: float = rbfit.parameter("rad/s", start=0.2)

        def initial_state(self):
            return self.closed_form(0.0)

        def closed_form(self, t):
            return self.spin * t * np.ones(1)

        def observe(self, t, y):
            xp = y.__array_namespace__()
            return {"quaternion": xp.concat([np.zeros(2), xp.sin(y / 2), xp.cos(y / 2)]), "angle": y[0]}

    times = np.linspace(0, 10, 120)
    attitudes = Rotation.from_rotvec(np.outer(0.2 * times, [0, 0, 1])) * Rotation.from_rotvec(
        noisy(np.zeros((120, 3)), 0.01)
    )
    angles = np.where(np.arange(120) % 3, np.nan, noisy(0.2 * times, 0.01, seed=1))
    result = rbfit.fit(Turntable(), rbfit.Telemetry(time=times, quaternion=attitudes.as_quat(), angle=angles))
    assert_close(rbfit.intervals(result, "bootstrap")["spin"], result.interval("spin"), 0.15)


def test_a_seed_repeats_a_bootstrap(line_fit):
    first, again, other = (rbfit.intervals(line_fit, "bootstrap", draws=120, seed=seed) for seed in (1, 1, 2))
    assert first.bounds == again.bounds != other.bounds and len(first.draws["speed"]) == 120


def test_what_cannot_be_had_is_refused(line, line_fit, monkeypatch):
    with pytest.raises(rbfit.InputError, match="size of the noise"):
        rbfit.intervals(rbfit.fit(line(), line_fit.data[0].take(slice(2))))
    with pytest.raises(rbfit.InputError, match="Did you mean profile"):
        rbfit.intervals(line_fit, "profil")
    with pytest.raises(rbfit.InputError, match="between 0 and 1"):
        rbfit.intervals(line_fit, level=95)
    monkeypatch.setattr("rbfit.analysis.intervals.methods.find_spec", lambda name: None)
    with pytest.raises(rbfit.InputError, match=r"pip install '\.\[posterior\]'"):
        rbfit.intervals(line_fit, "posterior")
