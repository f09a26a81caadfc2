"""Budgets, widening, `poor_fit` and the scatter between records."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from support import drift_record, euler_rates, noisy, rimrott_angles

import rbfit

TIMES = np.linspace(0, 72000, 200)
CLEAN = rimrott_angles(0.1, 1.5e-4, TIMES)


def autoregressive(random, size, rho=0.9):
    steps = random.standard_normal(size)
    steps[1:] *= np.sqrt(1 - rho**2)
    return lfilter([1.0], [1.0, -rho], steps)


def fits(noise, trials=300, **options):
    draws = (noise(np.random.default_rng(seed), 200) for seed in range(trials))
    return [
        rbfit.fit(rbfit.Rimrott(), rbfit.Telemetry(time=TIMES, nutation=CLEAN + 0.005 * d), **options) for d in draws
    ]


def coverage(results):
    return np.mean([low < 1.5e-4 < high for low, high in (result.interval("rate") for result in results)])


def test_known_errors_reach_beta_as_the_law_says(beta_fit, drift_fit):
    beta = beta_fit.values["beta"]
    noise = drift_fit.errors["rate"] / drift_fit.values["rate"]
    expected = {"noise": noise, "A": 0.5 * 0.2 / 10, "C": 4.5 * 0.01 / 6, "H": 4 * 0.05 / 18}
    assert beta_fit.budget("beta") == pytest.approx({name: beta * share for name, share in expected.items()}, rel=1e-5)
    assert beta_fit.errors["beta"] == pytest.approx(beta * np.linalg.norm(list(expected.values())), rel=1e-5)
    assert beta_fit.errors["rate"] == pytest.approx(drift_fit.errors["rate"], rel=1e-5)


def test_white_noise_mostly_keeps_the_textbook_errors_and_raises_no_flag():
    results, textbook = (fits(np.random.Generator.standard_normal, widen=widen) for widen in (True, False))
    ratios = np.array([a.errors["rate"] / b.errors["rate"] for a, b in zip(results, textbook, strict=True)])
    assert np.mean(ratios == 1) > 0.7 and ratios.min() >= 1 and ratios.mean() < 1.15
    assert sum(bool(result.flags) for result in results) <= 2
    assert 0.92 <= coverage(results) <= 0.98


def test_correlated_noise_is_flagged_and_covered():
    results = fits(autoregressive)
    assert all(result.flags == {"correlated_residuals"} for result in results)
    assert coverage(results) >= 0.9 and coverage(fits(autoregressive, 100, widen=False)) < 0.5


def flicker(random, size):
    return (
        np.fft.irfft(np.fft.rfft(random.standard_normal(4 * size)) / np.sqrt(0.5 + np.arange(2 * size + 1)))[:size] * 8
    )


@pytest.mark.parametrize(
    ("slow", "least", "textbook"),
    [
        (flicker, 0.82, 0.55),
        (lambda random, size: np.cumsum(random.standard_normal(size)) / size**0.5, 0.6, 0.3),
        (lambda random, size: np.repeat(random.standard_normal(size // 10), 10), 0.91, 0.7),
    ],
    ids=["flicker", "a random walk", "an offset in each pass"],
)
def test_slow_noise_beneath_white_noise_is_allowed_for(slow, least, textbook):
    def noise(random, size):
        return random.standard_normal(size) + slow(random, size)

    assert coverage(fits(noise)) >= least and coverage(fits(noise, widen=False)) < textbook


def test_widened_errors_are_those_of_least_squares_or_a_little_wider(line):
    times = np.linspace(0, 10, 500)
    solution = np.linalg.pinv(np.column_stack([np.ones(500), times]))[1]
    exact = np.sqrt(solution @ toeplitz(0.9 ** np.arange(500)) @ solution)
    records = (
        rbfit.Telemetry(time=times, x=9 * times + autoregressive(np.random.default_rng(s), 500)) for s in range(60)
    )
    # The residuals cannot rule out a slower noise that the fit has absorbed, and the errors allow for that.
    assert 1.0 <= np.median([rbfit.fit(line(), data).errors["speed"] for data in records]) / exact < 1.2


def test_a_robust_loss_covers_in_spite_of_outliers():
    def spiky(random, size):
        return random.standard_normal(size) * np.where(random.random(size) < 0.05, 20, 1)

    robust, plain = fits(spiky, loss="cauchy"), fits(spiky, 30)
    assert coverage(robust) >= 0.9
    assert np.median([r.errors["rate"] for r in robust]) < np.median([r.errors["rate"] for r in plain]) / 3


def test_a_wrong_law_is_a_poor_fit():
    assert "poor_fit" in rbfit.fit(rbfit.EnergySink(), drift_record()).flags


@pytest.mark.parametrize(("size", "poor"), [(0.004, False), (0.04, True)])
def test_a_smooth_misfit_is_poor_only_if_it_matters(size, poor):
    times = np.linspace(0, 90, 450)  # more turns than a throw makes
    rates = euler_rates(np.diag([0.45, 0.75, 1.0]), [0.9, 0.5, 1.1], times, 0.003) + size * np.sin(times / 9)[:, None]
    result = rbfit.fit(rbfit.RigidBody(), rbfit.Telemetry(time=times, rates=noisy(rates, 1e-4)))
    assert ("poor_fit" in result.flags) == poor and "correlated_residuals" in result.flags
    assert ("small effect" in result.warnings[0].message) != poor
    # The error bar holds the truth, and stays within reach of the textbook one.
    textbook = rbfit.fit(rbfit.RigidBody(), result.data, widen=False).errors["ratio_min"]
    assert abs(result.values["ratio_min"] - 0.45) < 2 * result.errors["ratio_min"] < 2 * 6 * textbook


def records(seed, between):
    random = np.random.default_rng(seed)
    rates = 1.5e-4 * (1 + between * random.standard_normal(5))
    # Rimrott's law depends on the product of rate and time alone.
    return [rbfit.Telemetry(time=TIMES * 1.5e-4 / rate, nutation=random.normal(CLEAN, 0.005)) for rate in rates]


def test_scatter_between_records_widens_the_joint_error():
    results = [rbfit.fit(rbfit.Rimrott(), records(seed, 0.02)) for seed in range(80)]
    assert coverage(results) >= 0.9 and "window_scatter" in results[0].flags
    assert rbfit.predict(results[0], 0.0).errors["nutation"][0] == pytest.approx(results[0].errors["nu0[1]"])
    own = [window.values["rate"] for window in results[0].windows]
    assert 0.95 < results[0].errors["rate"] / (np.std(own, ddof=1) / np.sqrt(5)) < 1.15
    assert coverage([rbfit.fit(rbfit.Rimrott(), records(seed, 0.02), widen=False) for seed in range(20)]) < 0.6


def test_records_that_agree_keep_the_textbook_joint_error():
    results = [rbfit.fit(rbfit.Rimrott(), records(seed, 0.0)) for seed in range(40)]
    assert sum(bool(result.flags) for result in results) <= 2
    assert results[0].errors["rate"] == pytest.approx(results[0].windows[0].errors["rate"] / np.sqrt(5), rel=0.15)


def test_what_a_prior_holds_is_not_widened_by_the_records_own_scatter():
    result = rbfit.fit(rbfit.Rimrott(rate=rbfit.Free(prior=(1.5e-4, 1e-9))), records(0, 0.0))
    assert "window_scatter" not in result.flags and result.errors["rate"] == pytest.approx(1e-9, rel=0.01)


def test_a_record_that_stands_apart_is_named():
    data = [*records(0, 0.0)[:4], drift_record(rate=1.6e-4)]
    flags = [flag for flag in rbfit.fit(rbfit.Rimrott(), data).warnings if flag.code == "window_disagrees"]
    assert [flag.message[:8] for flag in flags] == ["Record 5"]
    assert "in rate" in flags[0].message


def test_a_record_that_the_joint_fit_mutes_is_named():
    data = [*records(0, 0.0)[:4], drift_record(rate=2.5e-4)]
    flags = [flag for flag in rbfit.fit(rbfit.Rimrott(), data).warnings if "times those of its own" in flag.message]
    assert [flag.message[:8] for flag in flags] == ["Record 5"]


def test_noise_that_rings_at_the_signals_frequency_widens_the_errors():
    """The amplitude of a sinusoid in AR(2) noise that resonates with it, against the scatter over many records."""

    class Tone(rbfit.Model):
        size: float = rbfit.parameter(start=100.0)

        def initial_state(self):
            return jnp.zeros(1)

        def closed_form(self, t):
            return self.size * jnp.sin(0.6 * t)[None]

        def observe(self, t, y):
            return {"x": y[0]}

    times, steps = np.arange(8000.0), np.random.default_rng(0).normal(size=(60, 9000))
    ringing = lfilter([1.0], [1.0, -2 * 0.997 * np.cos(0.6), 0.997**2], steps)[:, 1000:]
    results = [rbfit.fit(Tone(), rbfit.Telemetry(time=times, x=100 * np.sin(0.6 * times) + one)) for one in ringing]
    scatter = np.std([result.values["size"] for result in results])
    assert np.median([result.errors["size"] for result in results]) == pytest.approx(scatter, rel=0.4)
