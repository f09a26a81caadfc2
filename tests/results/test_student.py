import numpy as np
import pytest
from scipy import stats

from rbfit.results.student import coverage_factor


@pytest.mark.parametrize("level", [0.68, 0.95, 0.999999])
def test_the_factor_is_students(level):
    for freedom in [*np.geomspace(1, 1e6, 60), np.inf]:
        assert coverage_factor(level, freedom) == pytest.approx(stats.t.ppf((1 + level) / 2, freedom), rel=3e-7)


def test_an_error_that_is_not_the_noises_adds_freedom():
    np.testing.assert_allclose(coverage_factor(0.95, 4, [1, 0.5, 0]), stats.t.ppf(0.975, [4, 64, np.inf]), rtol=3e-7)
