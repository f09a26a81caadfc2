"""The geometry of Poinsot's construction, as plain data for its figure."""

from dataclasses import dataclass

import numpy as np

from rbfit.results.findings import Flag


@dataclass(frozen=True, eq=False)
class Rolling:
    """The fields of a `Poinsot`, which describes them."""

    moments: np.ndarray
    axes: np.ndarray
    semi_axes: np.ndarray
    normal: np.ndarray
    distance: float
    plane: np.ndarray
    period: float
    times: np.ndarray
    polhode: np.ndarray
    herpolhode: np.ndarray
    measured: np.ndarray | None
    warnings: tuple[Flag, ...] = ()
