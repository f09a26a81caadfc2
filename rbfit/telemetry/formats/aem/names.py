"""Attitude messages with columns of their own, which a comment names: definitive attitude in the manner of MMS."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rbfit.telemetry.columns.headers import parse_header
from rbfit.telemetry.columns.roles import in_order
from rbfit.telemetry.columns.units import factor
from rbfit.telemetry.formats.aem.types import to_channels


class NamedColumns(NamedTuple):
    width: int  # of a line, after its epoch
    places: list[int]  # the quaternion with its scalar last, then any rates, then any nutation
    scales: list[float]  # to degrees
    has_rates: bool
    has_nutation: bool

    def channels(self, meta: Mapping[str, str], numbers: np.ndarray, version: int) -> dict[str, np.ndarray]:
        numbers = numbers * self.scales
        standard = {"ATTITUDE_DIR": "A2B"} | {key: value for key, value in meta.items() if key != "EULER_ROT_SEQ"}
        standard |= {"ATTITUDE_TYPE": "QUATERNION" + "/RATE" * self.has_rates, "QUATERNION_TYPE": "LAST"}
        channels = to_channels(standard, numbers[:, : 4 + 3 * self.has_rates], version)
        return channels | ({"nutation": np.radians(numbers[:, -1])} if self.has_nutation else {})


def find_names(comments: list[str], width: int) -> NamedColumns | None:
    """The columns from the last comment that names a quaternion among `width` of them."""
    for comment in reversed(comments):
        # The names of the times may be several words, so the columns are counted from the right.
        names = re.findall(r"[^\s,\[(]+(?:\s*[\[(][^\])]*[\])])?", comment)
        if len(names) < width:
            continue
        labels = [parse_header(name) for name in names[len(names) - width :]]
        quaternion, rates = (
            in_order(name, {v.axis: j for j, v in enumerate(labels) if v.quantity == name and not v.sigma})
            for name in ("quaternion", "rates")
        )
        nutation = [j for j, v in enumerate(labels) if v.quantity == "nutation" and v.strength == 2 and not v.sigma][:1]
        if quaternion:
            units = [(labels[j].unit or "deg/s", "rad/s") for j in rates]
            units += [(labels[j].unit or "deg", "rad") for j in nutation]
            sizes = [size for unit, si_unit in units if (size := factor(unit, si_unit))]
            if len(sizes) == len(units):
                scales = [1.0] * 4 + np.degrees(sizes).tolist()
                return NamedColumns(width, quaternion + rates + nutation, scales, bool(rates), bool(nutation))
    return None
