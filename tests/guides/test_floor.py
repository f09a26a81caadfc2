import numpy as np
import pytest
from scipy.stats import rice
from support import assert_recovers, drift_record, noisy

import rbfit
from rbfit.guides.drift.floor import floor_of, rice_mean

TIME, NOISE = np.arange(500) * 8.0, 2e-4
ANGLE = 2e-3 * np.exp(-TIME / 600)


def rectified(seed, angle=ANGLE):
    """The angle as it is worked out from two noisy components."""
    return np.hypot(noisy(angle, NOISE, seed), noisy(0 * angle, NOISE, 1000 + seed))


def test_the_mean_is_scipys():
    lengths = np.linspace(0, 30, 61)
    np.testing.assert_allclose(rice_mean(3 * lengths, 3.0), 3 * rice.mean(lengths), atol=3e-4)
    assert rice_mean(1e9, 1e-3) == pytest.approx(1e9, rel=1e-14)


def test_the_time_constant_is_unbiased_and_its_errors_are_right():
    records = [rbfit.Telemetry(time=TIME, nutation=rectified(seed)) for seed in range(60)]
    results = [rbfit.fit(rbfit.EnergySink(), record, widen=False) for record in records]
    misses = np.array([(result.values["rate"] + 1 / 600) / result.errors["rate"] for result in results])
    assert abs(misses.mean()) < 0.4 and 0.8 < misses.std() < 1.25
    assert np.mean([result.values["noise_floor"] for result in results]) == pytest.approx(NOISE, rel=0.02)
    assert sum(bool(result.warnings) for result in results) <= 2


def test_the_floor_has_a_mirror_image_and_a_growing_angle_starts_from_it():
    mirrored = rbfit.fit(rbfit.EnergySink(), rbfit.Telemetry(time=TIME, nutation=np.pi - rectified(0)))
    assert_recovers(mirrored, rate=-1 / 600)
    growing = rbfit.fit(rbfit.EnergySink(), rbfit.Telemetry(time=TIME, nutation=rectified(0, ANGLE[::-1])))
    assert_recovers(growing, rate=1 / 600)


@pytest.mark.parametrize(
    "angle",
    [noisy(ANGLE, NOISE), drift_record().nutation, ANGLE, 1e-3 * 4.0 ** np.arange(9) / 100, rectified(0, ANGLE + 2e-3)],
    ids=["signed noise", "far above", "exact", "coarse", "ten times the noise"],
)
def test_other_records_have_no_floor(angle):
    assert floor_of(angle) is None


def test_in_a_fleet_only_the_record_with_a_floor_gets_one():
    records = [rbfit.Telemetry(time=TIME, nutation=angle) for angle in (noisy(ANGLE, NOISE), rectified(1)) * 2]
    results = rbfit.fit_many(rbfit.EnergySink(), records)
    assert ["noise_floor" in result.values for result in results] == [False, True] * 2
    for result in results:
        assert_recovers(result, rate=-1 / 600)
