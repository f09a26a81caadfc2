"""Mean elements, as a TLE or an OMM gives them, and their propagation by SGP4."""

from typing import Any

import numpy as np

from rbfit.errors import InputError
from rbfit.orbit import earth
from rbfit.orbit.earth import DAY, date_text

# A set is a row: its epoch, and then these in the units of a TLE.
KEYS = ("BSTAR", "ECCENTRICITY", "ARG_OF_PERICENTER", "INCLINATION", "MEAN_ANOMALY", "MEAN_MOTION", "RA_OF_ASC_NODE")
_JULIAN_1970, _DAYS_FROM_1950 = 2440587.5, 7306.0
_ON_THE_WAY = 64  # times at which a craft must still be in orbit


def nearest(sets: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """For each date, the row of the set with the nearest epoch."""
    return np.searchsorted((sets[1:, 0] + sets[:-1, 0]) / 2, dates)


def _propagator(row: np.ndarray) -> Any:
    from sgp4.api import WGS72, Satrec

    epoch, drag, eccentricity, *angles, motion, node = row.tolist()
    craft, shape = Satrec(), (eccentricity, *np.radians(angles), motion * np.pi / 720, np.radians(node))
    craft.sgp4init(WGS72, "i", 0, epoch / DAY + _DAYS_FROM_1950, drag, 0.0, 0.0, *shape)
    return craft


def states(sets: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """The positions and the velocities."""
    which, found = nearest(sets, dates), np.empty((2, len(dates), 3))
    for index in np.unique(which):
        epoch, own = sets[index, 0], dates[which == index]
        # Long after a decay SGP4 reports no error, and flings the craft out again.
        times = np.append(own, np.linspace(min(epoch, own.min()), max(epoch, own.max()), _ON_THE_WAY))
        whole, part = np.divmod(times, DAY)
        errors, *state = _propagator(sets[index]).sgp4_array(whole + _JULIAN_1970, part / DAY)
        if (down := (errors != 0) | ~(earth.height(1e3 * state[0]) > earth.LOWEST)).any():
            raise InputError(
                f"by its elements of {date_text(epoch)}, the craft has decayed by {date_text(times[down].min())}. "
                "Give elements from the days of the record, and check that they are this craft's."
            )
        found[:, which == index] = 1e3 * np.array(state)[:, : len(own)]
    axes = earth.axes_of_date(dates)
    return np.array([earth.turned(axes, one) for one in found])


def lead_by_drag(row: np.ndarray, date: float) -> float:
    """The angle by which drag has moved the craft along its orbit since the epoch."""
    craft, minutes, motions = _propagator(row), (date - row[0]) / 60, []
    for since in (0.0, minutes):
        craft.sgp4_tsince(since)
        motions.append(craft.nm)
    return float(abs((motions[1] - motions[0]) * minutes) / 2)
