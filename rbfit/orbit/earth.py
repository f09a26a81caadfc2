"""The Earth's turning, its air and its shadow."""

import numpy as np

MU = 3.986004418e14  # m^3/s^2
RADIUS, _FLATTENING = 6378137.0, 1 / 298.257223563
SPIN = 7.292115e-5  # rad/s
DAY = 86400.0
LOWEST = 100e3  # m: no orbit outlasts a pass through this height
_J2000, _CENTURY = 946_728_000.0, 36525 * DAY
_SUN_RADIUS = np.radians(0.2666)

# The mean atmosphere of CIRA-72: heights in km, and densities in kg/m^3. The last continues its scale height.
_HEIGHTS = 1e3 * np.array([100, 110, 120, 150, 200, 250, 300, 400, 500, 600, 700, 800, 900, 1000, 20000])
_DENSITIES = np.log(
    [5.3e-7, 9.7e-8, 2.4e-8, 2.1e-9, 2.8e-10, 7.2e-11, 2.4e-11, 3.7e-12, 7e-13, 1.5e-13, 3.6e-14, 1.2e-14, 5.2e-15]
    + [3e-15, 5e-46]
)


def _about(axis: int, angle: np.ndarray) -> np.ndarray:
    turn, first, second = np.zeros((len(angle), 3, 3)), (axis + 1) % 3, (axis + 2) % 3
    turn[:, axis, axis] = 1.0
    turn[:, first, first] = turn[:, second, second] = np.cos(angle)
    turn[:, second, first] = np.sin(angle)
    turn[:, first, second] = -turn[:, second, first]
    return turn


def axes_of_date(dates: np.ndarray) -> np.ndarray:
    """The matrices that take TEME, or any axes of the date, to J2000. The nutation, 0.005° at most, is left out."""
    centuries = (dates - _J2000) / _CENTURY
    zeta, theta, z = (
        np.radians((linear + square * centuries) * centuries / 3600)
        for linear, square in ((2306.2181, 0.30188), (2004.3109, -0.42665), (2306.2181, 1.09468))
    )
    return _about(2, -zeta) @ _about(1, theta) @ _about(2, -z)


def fixed_axes(dates: np.ndarray) -> np.ndarray:
    """Likewise from the axes that turn with the Earth. UTC stands in for UT1, which is 0.004° at most."""
    return axes_of_date(dates) @ _about(2, np.radians(280.46061837 + 360.98564736629 * (dates - _J2000) / DAY))


def turned(axes: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("nij,nj->ni", axes, vectors)


def height(position: np.ndarray) -> np.ndarray:
    """Above the ellipsoid."""
    distance = np.linalg.norm(position, axis=1)
    return distance - RADIUS * (1 - _FLATTENING * (position[:, 2] / distance) ** 2)


def air_density(position: np.ndarray) -> np.ndarray:
    """At a middling activity of the Sun, which moves it by a factor of ten either way at 500 km."""
    return np.exp(np.interp(height(position), _HEIGHTS, _DENSITIES))


def sun_direction(dates: np.ndarray) -> np.ndarray:
    """The Astronomical Almanac's short series, good to 0.01°."""
    days = (dates - _J2000) / DAY
    anomaly, tilt = np.radians(357.528 + 0.9856003 * days), np.radians(23.439 - 4e-7 * days)
    longitude = np.radians(280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    of_date = np.column_stack([np.cos(longitude), np.cos(tilt) * np.sin(longitude), np.sin(tilt) * np.sin(longitude)])
    return turned(axes_of_date(dates), of_date)


def sunlight(position: np.ndarray, sun: np.ndarray) -> np.ndarray:
    """The share of the Sun's disc above the limb of a round Earth."""
    distance = np.linalg.norm(position, axis=1)
    apart = np.arccos(np.clip(-np.sum(position * sun, axis=1) / distance, -1, 1))
    risen = np.clip((apart - np.arcsin(RADIUS / distance)) / _SUN_RADIUS, -1, 1)
    return (np.arccos(-risen) + risen * np.sqrt(1 - risen**2)) / np.pi


def date_text(date: float) -> str:
    return str(np.datetime64(round(date), "s"))
