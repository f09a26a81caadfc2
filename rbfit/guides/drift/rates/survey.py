"""A first look at a record of rates, before any fit: the shape of the inertia, the gyro's bias and its noise.

Where a wobble can be followed, Euler's equations give the tensor. At any cadence, |I ω| must stay the same through a
pass, and change smoothly from one beacon to the next. No law of dissipation enters.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from rbfit.errors import InputError
from rbfit.guides.drift.rates.harmonics import Wobble, completed, wobbles
from rbfit.guides.drift.rates.passes import typical_spin
from rbfit.numerics.spectrum import thinned

_STRETCHES, _POINTS = 16, 24  # that are looked at, and the points of each that go into Euler's equations
_BIAS_REACH = 0.1  # of the spin: keeps a bias that the record does not show from running away
LIKELY_BIAS = 0.005  # of the spin: what is assumed of a bias that the record does not show better
_BETTER = 25.0  # in χ²
# Five changes of a tensor that keep its trace.
_SHAPES = np.array(
    [np.diag([1.0, -1, 0]), np.diag([1.0, 1, -2])]
    + [np.outer(a, b) + np.outer(b, a) for a, b in np.eye(3)[[[0, 1], [0, 2], [1, 2]]]]
)

# (tensor, bias) -> residuals in units of the noise
Misfit = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Survey(NamedTuple):
    rates: np.ndarray  # as measured, with what the wobble implies for axes that are missing
    tensor: np.ndarray  # up to scale, in the gyro's frame
    bias: np.ndarray | None  # None where the record cannot tell it from the inertia
    noise: float
    followed: bool  # whether the samples of a pass keep count of the wobble's phase

    def mirrored(self) -> "Survey":
        """Oblate for prolate. The polhodes are nearly the same, and only the wobble's sense or the drift tells."""
        return self._replace(tensor=_physical(2 * np.eye(3) - 3 * self.tensor / np.trace(self.tensor)))


def survey(time: np.ndarray, rates: np.ndarray, moments: np.ndarray | None = None) -> Survey:
    """`moments`, with the spin axis last, are used only where the gyro lacks an axis."""
    needed = moments is not None and not np.isfinite(rates).any(axis=0).all()
    key = tuple(moments.tolist()) if needed and moments is not None else None
    return _survey(np.asarray(time, float).tobytes(), np.asarray(rates, float).tobytes(), key)


@lru_cache(maxsize=4)  # a fit asks several times, and a comparison for each model
def _survey(time_bytes: bytes, rate_bytes: bytes, moments: tuple[float, ...] | None) -> Survey:
    time, rates = np.frombuffer(time_bytes), np.frombuffer(rate_bytes).reshape(-1, 3)
    if typical_spin(rates) == 0:
        raise InputError("the rates are zero or missing in most of the record; a slow model needs a body that spins.")
    found = list(wobbles(time, rates, _STRETCHES))
    noise = float(np.median([wobble.noise for wobble in found])) if found else np.nan
    if not np.isfinite(rates).any(axis=0).all():
        return Survey(*completed(time, rates, None if moments is None else np.array(moments)), None, noise, True)
    if np.isfinite(rates).all(axis=1).mean() < 0.3:  # axes that are sampled in turn
        rates = rates.copy()
        for wobble in wobbles(time, rates):
            np.copyto(rates[wobble.rows], wobble.rates(time[wobble.rows]), where=np.isnan(rates[wobble.rows]))
    whole = np.isfinite(rates).all(axis=1) & rates.any(axis=1)
    if not whole.any():
        raise InputError(
            "no sample has all three rates, and the wobble cannot be followed between samples. Put the axes on common "
            "times, or use a record with several samples in each turn."
        )
    spin = typical_spin(rates)
    if found := [wobble for wobble in found if np.isfinite(wobble.coefficients).all()]:
        strongest = _euler_misfit(time, [max(found, key=lambda wobble: wobble.strength)])
        return Survey(rates, *_refined(_euler_misfit(time, found), _linear_tensor(strongest), spin), noise, True)
    return Survey(rates, *_without_phase(*thinned(time[whole], rates[whole], 3000), spin), False)


def _euler_misfit(time: np.ndarray, found: list[Wobble]) -> Misfit:
    """I dω/dt + ω × Iω on the smoothed wobbles."""
    random = np.random.default_rng(0)
    times = [random.choice(time[wobble.rows], _POINTS) for wobble in found]
    rates = np.vstack([wobble.rates(at) for wobble, at in zip(found, times, strict=True)])
    slopes = np.vstack([wobble.slopes(at) for wobble, at in zip(found, times, strict=True)])
    weights = np.repeat([np.sqrt(len(time[wobble.rows]) / _POINTS) / wobble.misfit for wobble in found], _POINTS)
    weights = (weights / np.linalg.norm(rates, axis=1))[:, None]
    return lambda tensor, bias: (weights * (slopes @ tensor + np.cross(rates - bias, (rates - bias) @ tensor))).ravel()


def _linear_tensor(misfit: Misfit) -> np.ndarray:
    columns = np.transpose([misfit(shape, np.zeros(3)) for shape in _SHAPES])
    return np.eye(3) - np.tensordot(np.linalg.lstsq(columns, misfit(np.eye(3), np.zeros(3)))[0], _SHAPES, 1)


def _refined(misfit: Misfit, tensor: np.ndarray, spin: float) -> tuple[np.ndarray, np.ndarray | None]:
    """The best tensor near this one, and the bias if the record shows it."""
    from scipy.optimize import least_squares

    def shaped(x: np.ndarray) -> np.ndarray:
        return tensor + np.tensordot(x[:5], _SHAPES, 1)

    def solve(size: int) -> tuple[np.ndarray, np.ndarray]:
        def residuals(x: np.ndarray) -> np.ndarray:
            bias = spin * x[5:] if size > 5 else np.zeros(3)
            return np.concatenate([misfit(shaped(x), bias), x[:5] / 0.1, x[5:] / _BIAS_REACH])

        found = least_squares(residuals, np.zeros(size), loss="soft_l1", f_scale=3.0, max_nfev=40, ftol=1e-5)
        scatter = max(1.0, np.mean(found.fun**2))
        return found.x, np.sqrt(scatter * np.diag(np.linalg.pinv(found.jac.T @ found.jac, 1e-15, hermitian=True)))

    x, errors = solve(8)
    # A bias far beyond its prior stands in for something else, such as a change of the inertia.
    is_shown = errors[5:].max() < LIKELY_BIAS / 2 or (np.abs(x[5:]) > 4 * errors[5:]).any()
    if is_shown and np.abs(x[5:]).max() < 3 * _BIAS_REACH:
        return _physical(shaped(x)), spin * x[5:]
    return _physical(shaped(solve(5)[0])), None


def _physical(tensor: np.ndarray) -> np.ndarray:
    moments, axes = np.linalg.eigh(tensor)
    moments = np.maximum(moments, 0.02 * moments[2])
    moments[2] = min(moments[2], moments[0] + moments[1])
    return (axes * (moments + 1e-6 * moments[2] * np.arange(3))) @ axes.T * 3 / moments.sum()


def _without_phase(time: np.ndarray, rates: np.ndarray, spin: float) -> tuple[np.ndarray, np.ndarray | None, float]:
    """The tensor, the bias and the noise under which ln|I ω| is most nearly a straight line in time."""
    line = np.vander((time - time.mean()) / max(np.ptp(time), 1e-300), 2)

    def distance(tensor: np.ndarray, bias: np.ndarray | None, unit: float = 1.0) -> np.ndarray:
        """Of each sample from its momentum's ellipsoid."""
        momenta = (rates if bias is None else rates - bias) @ tensor
        squares = np.vecdot(momenta, momenta) + 1e-300
        lever = squares / (np.linalg.norm(momenta @ tensor, axis=1) + 1e-300)
        level, trend = lever * np.log(squares) / 2, lever[:, None] * line
        return (level - trend @ np.linalg.lstsq(trend, level)[0]) / unit

    def scatter(tensor: np.ndarray, bias: np.ndarray | None = None) -> float:
        return 1.4826 * float(np.median(np.abs(distance(tensor, bias)))) + 1e-9 * spin

    count = max(min(8, len(rates)), len(rates) // 10)
    pole = rates[:count].mean(axis=0) + 1e-300
    tilt = np.linalg.norm(np.cross(rates, pole), axis=1) / np.linalg.norm(rates, axis=1)
    excess = -0.35 if tilt[-count:].mean() > tilt[:count].mean() else 0.35

    def typical(axis: np.ndarray) -> np.ndarray:
        """A symmetric body that drifts the right way, for a record that shows no more than that."""
        return _physical(np.eye(3) + excess * np.outer(axis, axis) / (axis @ axis))

    # A quadric through the samples is I², if the energy changes enough.
    products = (rates[:, :, None] * rates[:, None]).reshape(-1, 9) / spin**2
    quadric = np.linalg.lstsq(np.column_stack([products, line[:, 0], line[:, 0] ** 2]), np.ones(len(time)))[0][:9]
    squares, axes = np.linalg.eigh(quadric.reshape(3, 3))
    tensor, bias = min(typical(pole), _physical((axes * np.sqrt(np.abs(squares))) @ axes.T), key=scatter), None
    for _ in range(2 if len(time) > 12 else 0):
        tensor, bias = _refined(partial(distance, unit=scatter(tensor, bias)), tensor, spin)
    noise, axes = scatter(tensor, bias), np.linalg.eigh(tensor)[1]

    def cost(tensor: np.ndarray, bias: np.ndarray | None = None) -> float:
        return float(np.minimum(distance(tensor, bias, noise) ** 2, 16.0).sum())

    plain = min(
        typical(pole), typical(rates.mean(axis=0) + 1e-300), typical(axes[:, np.abs(pole @ axes).argmax()]), key=cost
    )
    return (plain, None, noise) if cost(plain) < cost(tensor, bias) + _BETTER else (tensor, bias, noise)
