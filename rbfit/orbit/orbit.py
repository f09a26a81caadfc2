"""`Orbit`: where a craft is, and what surrounds it there."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from rbfit.errors import InputError
from rbfit.orbit import earth, elements, igrf, track
from rbfit.orbit.earth import DAY, date_text

SURROUNDINGS = ("orbit_position", "wind", "field_reference", "field_rate", "sun_reference", "sunlight", "air_density")
_FRESH = 14 * DAY  # catalogues keep no older elements for a low orbit
_MOST_LEAD = 0.2  # rad. Drag is forecast to about half its size, and 0.1 rad along the orbit turns the field by 10°.
_MOMENT = 0.5  # s, either side of a date, for the field's rate


@dataclass(frozen=True, eq=False)
class Orbit:
    """Sets of mean elements, tabulated positions, or both. Positions count wherever they reach."""

    name: str  # of its files
    craft: str = ""  # the catalogue number, if the elements give one
    sets: np.ndarray = field(default_factory=lambda: np.zeros((0, 1 + len(elements.KEYS))), repr=False)
    positions: np.ndarray = field(default_factory=lambda: np.zeros((0, 4)), repr=False)

    @property
    def epoch(self) -> float:
        """The first date that it names."""
        return float(np.append(self.sets[:1, 0], self.positions[:1, 0]).min())

    def updated(self, newer: Orbit) -> Orbit:
        """With all of both. Where they speak of the same dates, the newer one counts."""
        if self.craft and newer.craft and self.craft != newer.craft:
            raise InputError(
                f"{newer.name} is the orbit of object {newer.craft}, but {self.name} that of {self.craft}. "
                "Give the elements of one craft."
            )
        sets = np.concatenate([newer.sets, self.sets])
        positions = np.concatenate(
            [self.positions[~track.covers(newer.positions, self.positions[:, 0])], newer.positions]
        )
        sets, positions = (one[np.unique(one[:, 0], return_index=True)[1]] for one in (sets, positions))
        return Orbit(newer.name, newer.craft or self.craft, sets, positions)

    def states(self, dates: np.ndarray) -> np.ndarray:
        """The positions and the velocities."""
        found, listed = np.empty((2, len(dates), 3)), track.covers(self.positions, dates)
        if listed.any():
            found[:, listed] = track.states(self.positions, dates[listed])[:2]
        if listed.all():
            return found
        if not len(self.sets):
            raise InputError(
                f"{self.name} does not cover {date_text(dates[~listed].min())}: its positions run from "
                f"{date_text(self.epoch)} to {date_text(self.positions[-1, 0])}, and may be at most ten minutes apart "
                "in a low orbit. Give positions for the whole span, or a TLE."
            )
        found[:, ~listed] = elements.states(self.sets, dates[~listed])
        return found

    def sunlight(self, dates: np.ndarray) -> np.ndarray:
        return earth.sunlight(self.states(dates)[0], earth.sun_direction(dates))

    def surroundings(self, dates: np.ndarray) -> dict[str, np.ndarray]:
        """Each of `SURROUNDINGS`, with a row for each date."""
        (position, velocity), axes, sun = self.states(dates), earth.fixed_axes(dates), earth.sun_direction(dates)
        pole, back = earth.SPIN * axes[:, :, 2], axes.swapaxes(1, 2)
        wind = velocity - np.cross(pole, position)
        early, late = (
            earth.turned(axes, igrf.field(dates, earth.turned(back, position + shift * wind)))
            for shift in (-_MOMENT, _MOMENT)
        )
        magnetic = (early + late) / 2
        rate = (late - early) / (2 * _MOMENT) + np.cross(pole, magnetic)
        found = position, wind, magnetic, rate, sun, earth.sunlight(position, sun), earth.air_density(position)
        return dict(zip(SURROUNDINGS, found, strict=True))

    def checked_for(self, dates: np.ndarray) -> list[str]:
        """Refuse dates at which it does not say where the craft is. Returns notes on lesser doubts."""
        dates = dates[~track.covers(self.positions, dates)]
        if not (dates.size and len(self.sets)):
            self.states(dates)
            return []
        sets = self.sets[elements.nearest(self.sets, dates)]
        ages = np.abs(dates - sets[:, 0])
        near, far = int(ages.argmin()), int(ages.argmax())
        if ages[near] > _FRESH:
            raise InputError(
                f"the elements in {self.name} are of {date_text(sets[near, 0])}, which is {ages[near] / DAY:.0f} days "
                f"from the data at {date_text(dates[near])}. Give a TLE within {_FRESH / DAY:.0f} days, or check the "
                "record's dates."
            )
        self.states(dates[[0, far, -1]])
        if ages[far] <= _FRESH:
            return []
        said = f"The data at {date_text(dates[far])} are {ages[far] / DAY:.0f} days from the elements in {self.name}"
        if elements.lead_by_drag(sets[far], dates[far]) > _MOST_LEAD:
            raise InputError(f"{said}, and drag has made those useless by then. Give a history of TLEs in one file.")
        return [f"{said}. A history of TLEs in one file would place the craft better."]
