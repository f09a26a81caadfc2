"""Free rotation in NumPy, for many short stretches at once. Rates are in principal axes, on the last array axis.

SciPy is imported where it is used, since every fit loads this module and few need it.
"""

import numpy as np

_SEPARATRIX = 1 - 2e-9  # nearer to m = 1, SciPy's elliptic functions hold only for a quarter period


def _elements(moments: np.ndarray, squares: np.ndarray) -> tuple[np.ndarray, ...]:
    """For squared rates: the axes opposite to, between and at the pole; their squared amplitudes; λ² and m.

    On a polhode those three rates go as cn, sn and dn of λt.
    """
    order = np.argsort(moments)
    about_largest = squares @ (moments * (moments - moments[order[1]])) > 0
    roles = np.where(about_largest[..., None], order, order[::-1])
    a, b, c = np.moveaxis(moments[roles], -1, 0)
    wobble = np.sum(moments * (c[..., None] - moments) * squares, axis=-1)
    spin = np.sum(moments * (moments - a[..., None]) * squares, axis=-1)
    spin = np.where(spin == 0, 1e-300 * (c - a), spin)
    amplitudes = np.stack([wobble / (a * (c - a)), wobble / (b * (c - b)), spin / (c * (c - a))], axis=-1)
    return roles, amplitudes, (c - b) * spin / (a * b * c), np.minimum((b - a) * wobble / ((c - b) * spin), _SEPARATRIX)


def free_rates(moments: np.ndarray, rates: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
    """From the rates of each stretch (stretch × 3) to those at its `elapsed` times (stretch × sample × 3)."""
    from scipy.special import ellipj, ellipkinc

    roles, squares, rate_squared, m = _elements(moments, rates**2)
    amplitudes, (opposite, between, pole) = np.sqrt(squares), np.take_along_axis(rates, roles, 1).T
    first = ellipkinc(np.arctan2(between * amplitudes[:, 0], opposite * amplitudes[:, 1]), m)
    handedness = np.linalg.det(np.eye(3)[np.argsort(moments)])
    sense = np.where(pole < 0, -1.0, 1.0)
    phase = first[:, None] + (handedness * sense * np.sqrt(rate_squared))[:, None] * elapsed
    sn, cn, dn, _ = ellipj(phase, m[:, None])
    by_role = np.stack([cn, sn, sense[:, None] * dn], axis=-1) * amplitudes[:, None]
    return by_role @ np.eye(3)[roles]


def mean_squares(moments: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """The averages of the squared rates over the polhode on which they take the values `squares`.

    Noise may put `squares` a little beyond a pole. The averages then go on smoothly, and two of them are negative.
    """
    from scipy.special import ellipe, ellipk

    roles, amplitudes, _, m = _elements(moments, squares)
    is_small = np.abs(m) < 1e-6
    safe = np.where(is_small, 0.5, m)
    sn2 = np.where(is_small, 0.5 + m / 16, (1 - ellipe(safe) / ellipk(safe)) / safe)
    by_role = amplitudes * np.stack([1 - sn2, sn2, 1 - m * sn2], axis=-1)
    return np.take_along_axis(by_role, np.argsort(roles, axis=-1), -1)


def slow_squares(moments: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """sin²ν, the squared spin rate, T, H and 2T/H², on the polhodes where the principal rates have these squares."""
    momentum = np.maximum(squares @ moments**2, 1e-300)
    mean = mean_squares(moments, squares)
    across = mean[:, :2] @ moments[:2] ** 2 / momentum
    energy = squares @ moments / 2
    return np.column_stack([across, mean[:, 2], energy, np.sqrt(momentum), 2 * energy / momentum])
