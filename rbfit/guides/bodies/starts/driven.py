"""Starts for a body under known torques, whose momentum balance is still linear in the inertia."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from rbfit.guides.bodies.starts.rates import euler_terms, inertia_values, measured_rates, swing_length
from rbfit.models.base import Channels, Start
from rbfit.models.bodies.body import Body
from rbfit.models.inertia import MOMENTS, tensor_of
from rbfit.models.parameters import Value
from rbfit.models.torques.base import Torque
from rbfit.numerics import rotations

_MOST_SAMPLES = 20_000
_SEARCH_SAMPLES = 240
_ISOTROPIC = np.array([1, 1, 1, *[0.5**0.5] * 3])  # weights on the six entries that favour no frame


def driven_starts(
    body: Body, torques: Sequence[Torque], free: Iterator[Start], time: np.ndarray, channels: Channels
) -> Iterator[Start]:
    """The starts that allow for the torques, and then `free`, the torque-free ones, at the same scale."""
    at, rates = measured_rates(time, channels)
    rates = body.corrected(at, rates) if "rates" in channels else rates
    swing = swing_length(rates)
    stride = max(1, swing // 100)
    at, rates, swing = at[::stride][:_MOST_SAMPLES], rates[::stride][:_MOST_SAMPLES], swing // stride
    balances = [balance for torque in torques if (balance := torque.balance(at, rates)) is not None]
    if not balances or len(at) < 4:
        yield from free
        return
    first = next(free)
    lag = max(1, min(swing // 2, len(at) // 6))
    inertial, whole = euler_terms(at, rates, lag)

    def regress(attitudes: np.ndarray) -> tuple[float, np.ndarray, float]:
        """The misfit, the tensor, and its scale where the torques give one."""
        count = len(attitudes)
        impulse = sum(balance(attitudes)[:count] for balance in balances)
        change = (impulse[lag:] - impulse[:-lag])[whole[: count - lag]]  # type: ignore[index]
        rows = (inertial[: count - lag][whole[: count - lag]] - change[..., :6]).reshape(-1, 6) * _ISOTROPIC
        known = change[..., 6].ravel()
        if not known.any():
            misfits, entries = np.linalg.eigh(rows.T @ rows)
            return misfits[0], tensor_of(entries[:, 0] * _ISOTROPIC * np.sign(entries[:3, 0].sum())), 0.0
        entries = np.linalg.lstsq(rows, known)[0]
        tensor = tensor_of(entries * _ISOTROPIC)
        return float(np.sum((rows @ entries - known) ** 2)), tensor, float(np.abs(np.linalg.eigvalsh(tensor)).max())

    track = attitude_track(body, time, channels, at, rates)
    _, tensor, scale = regress(track)
    driven = _scaled(body, first.values | inertia_values(body, tensor), scale)
    # The inertia's scale shows only once the inputs have acted.
    acted = np.abs(np.diff(sum(balance(track)[..., 6] for balance in balances), axis=0)).sum(axis=1).cumsum()
    horizon = max(first.horizon, at[min(np.searchsorted(acted, 0.2 * acted[-1]) + swing, len(at) - 1)])
    yield Start(driven, horizon)
    if any(torque.needs_attitude for torque in torques) and "quaternion" not in channels and body.attitude0 is None:
        # The attitude is the identity or free, and nothing here says which; if it is not free, these only cost time.
        early = track[: max(_SEARCH_SAMPLES, 12 * swing)]
        for turn in best_turns(lambda turn: regress(turn @ early)[0]):
            values = first.values | inertia_values(body, regress(turn @ early)[1])
            attitude0 = rotations.rotation_vector_of_matrix(turn)
            yield Start(_scaled(body, values, scale) | {"attitude0": attitude0}, 2 * horizon)
    yield Start(driven)
    yield Start(driven, first.horizon / 3)
    yield Start(_scaled(body, first.values, scale), first.horizon)
    for start in free:
        yield Start(_scaled(body, start.values, scale), start.horizon)


def scaled_to_inputs(body: Body, start: Start, time: np.ndarray) -> Start:
    """Without all three rates there is no balance to solve. The inputs are taken to change the momentum by a tenth."""
    still = np.zeros((len(time), 3))
    balances = [torque.balance(time, still) for torque in body.torques if torque.absolute]
    identity = np.broadcast_to(np.eye(3), (len(time), 3, 3))
    impulse = sum(np.ptp(balance(identity)[..., 6], axis=0).max() for balance in balances if balance is not None)
    largest = 10 * impulse / (np.linalg.norm(start.values["w0"]) or 1.0)
    return Start(_scaled(body, start.values, float(largest)), start.horizon)


def _scaled(body: Body, values: dict[str, Value], largest: float) -> dict[str, Value]:
    if not largest or any(getattr(body, name) is not None for name in MOMENTS):
        return values
    factor = largest / max(values[name] for name in MOMENTS)
    return values | {name: values[name] * factor for name in (*MOMENTS, "inertia", "H")}


def attitude_track(body: Body, time: np.ndarray, channels: Channels, at: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """The attitude matrix at the times `at` of the `rates`: the measured one, or else their integral."""
    if "quaternion" in channels and (complete := np.isfinite(channels["quaternion"]).all(axis=1)).any():
        before = np.maximum(np.searchsorted(time[complete], at, "right") - 1, 0)
        measured = rotations.matrices(rotations.rotation_vectors(channels["quaternion"][complete][before]))
        return measured @ rotations.matrices(rates * (at - time[complete][before])[:, None])
    track = rotations.integrated(at, rates)
    return rotations.matrices(rotations.rotation_vectors(np.asarray(body.initial_attitude()))) @ track


def best_turns(misfit: Callable[[np.ndarray], float], count: int = 4) -> list[np.ndarray]:
    """The rotation matrices of least misfit, best first: from a seeded scatter, each refined by a shrinking search."""
    random = np.random.default_rng(0)
    turns = rotations.matrices(rotations.rotation_vectors(random.normal(size=(300, 4))))
    refined = []
    for turn in sorted(turns, key=misfit)[: 2 * count]:
        least = misfit(turn)
        for reach in np.geomspace(0.3, 0.01, 60):
            trial = turn @ rotations.matrices(random.normal(0, reach, 3))
            if (found := misfit(trial)) < least:
                turn, least = trial, found
        refined.append((least, turn))
    return [turn for _, turn in sorted(refined, key=lambda entry: entry[0])[:count]]
