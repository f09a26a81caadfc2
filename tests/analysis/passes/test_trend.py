import numpy as np

from rbfit.analysis.passes.trend import time_constants

TIME = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 60))


def test_the_sigma_holds_the_truth_and_ignores_an_error_that_all_rows_share():
    random, scores = np.random.default_rng(1), []
    for _ in range(40):
        angle = np.arctan(0.1 * np.exp(TIME / 25)) + random.normal(0, 2e-3, 60)
        value, sigma = time_constants(TIME, angle, np.full(60, 0.01))
        scores.append((1 / value - 1 / 25) * value**2 / sigma)
        assert np.median(sigma) < 0.06 * 25
    assert 0.85 < np.sqrt(np.nanmean(np.square(scores))) < 1.25


def test_no_drift_gives_next_to_no_numbers():
    angle = 0.3 + np.random.default_rng(2).normal(0, 1e-3, 60)
    assert np.isnan(time_constants(TIME, angle, np.full(60, 1e-3))[0]).mean() > 0.8
    assert np.isnan(time_constants(TIME[:1], angle[:1], np.ones(1))).all()
