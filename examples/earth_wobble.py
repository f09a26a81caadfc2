"""The Earth's free nutation, the Chandler wobble, from the IERS polar motion: a model of one's own on real data.

Needs astropy-iers-data (`pip install '.[examples]'`). Give a file name to have the fit drawn.
"""

import sys

import jax.numpy as jnp
import numpy as np
from astropy_iers_data import IERS_B_FILE
from jax import Array

import rbfit

DAY = 86400.0
YEAR = 365.25 * DAY
RIGID_PERIOD = 305 * DAY


class Wobble(rbfit.Model):
    """The pole circles a centre that drifts, and that the seasons move once a year."""

    units = {"pole": "arcsec"}

    period: float = rbfit.parameter("s", "of the free wobble", positive=True)
    pole0: Array = rbfit.parameter("arcsec", "the pole's first position", size=2, initial=True)
    mean: Array = rbfit.parameter("arcsec", "the first mean pole", size=2, start=0.0)
    drift: Array = rbfit.parameter("arcsec/yr", "of the mean pole", size=2, start=0.0)
    cosine: Array = rbfit.parameter("arcsec", "annual forcing", size=2, start=0.0)
    sine: Array = rbfit.parameter("arcsec", "annual forcing, a quarter of a year later", size=2, start=0.0)

    def initial_state(self):
        return self.pole0

    def vector_field(self, t, pole):
        season = 2 * jnp.pi * t / YEAR
        centre = self.mean + self.drift * t / YEAR + self.cosine * jnp.cos(season) + self.sine * jnp.sin(season)
        x, y = pole - centre
        return 2 * jnp.pi / self.period * jnp.array([y, -x])  # the IERS y axis points west

    def observe(self, t, pole):
        return {"pole": pole}


def polar_motion(first_year=1970, last_year=2005):
    """Every tenth day of the IERS C04 series, up to the start of the last year."""
    year, day, x, y = np.loadtxt(IERS_B_FILE, usecols=(0, 4, 5, 6), unpack=True)
    rows = np.flatnonzero((year >= first_year) & (year < last_year))[::10]
    return rbfit.Telemetry(time=(day[rows] - day[rows[0]]) * DAY, pole=np.column_stack([x, y])[rows])


def main(picture=None):
    result = rbfit.fit(Wobble(), polar_motion())
    print(result)
    period = result.values["period"] / DAY
    print(f"\nThe free period is {period:.1f} days. A rigid Earth's would be {RIGID_PERIOD / DAY:.0f}.")
    print("The wobble is excited continually, so this measures a period and no damping.")
    print("The excitation is what the residuals show, and it moves the period by more than the error bar.")
    if picture:
        result.plot(picture)
    return result


if __name__ == "__main__":
    main(*sys.argv[1:2])
