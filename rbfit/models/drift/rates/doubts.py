"""What is wrong with a record of passes, by pass: too few samples, a repeat, a manoeuvre, or energy that rises."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rbfit.models.drift.rates.harmonics import FEWEST
from rbfit.models.drift.rates.history import History, Shape
from rbfit.models.drift.rates.passes import ground_passes, lengths_of

_SIGMAS = 8.0
_FEIGNED = 0.05  # of the angle to the nearer pole
_INERTIA_ERROR = 0.005  # which makes the momentum seem to change with the energy
_NAMED = 3


class _Passes:
    def __init__(self, time: np.ndarray, rates: np.ndarray) -> None:
        self.time, self.starts = time, ground_passes(time, rates)
        self.lengths = lengths_of(self.starts, len(time))

    def when(self, row: int) -> str:
        seconds = self.time[row]
        size, unit = (86400, "d") if seconds > 2 * 86400 else (3600, "h") if seconds > 2 * 3600 else (1, "s")
        return f"{seconds / size:.4g} {unit}"

    def name(self, row: int) -> str:
        if len(self.starts) == 1:
            return f"t = {self.when(row)}"
        index = int(np.searchsorted(self.starts, row, "right"))
        kind = "pass" if np.median(self.lengths) > 1 or self.lengths[index - 1] > 1 else "sample"
        return f"{kind} {index} (t = {self.when(row)})"

    def spans(self, seen: History, steps: np.ndarray) -> list[str]:
        """Steps from one group to the next, with neighbouring ones as one."""
        runs = np.split(steps, 1 + np.flatnonzero(np.diff(steps) > 1))
        middles = seen.rows + seen.samples.astype(int) // 2
        return [f"between {self.name(middles[run[0]])} and {self.name(middles[run[-1] + 1])}" for run in runs]


def pass_doubts(time: np.ndarray, rates: np.ndarray, seen: History) -> Iterator[str]:
    passes = _Passes(time, rates)
    yield from _short(passes, rates)
    yield from _repeated(passes, rates)
    if len(seen.time) < 2 or seen.samples.sum() < 2 * FEWEST or not np.isfinite(rates).any(axis=0).all():
        return
    angle = np.arctan2(np.sqrt(seen.lost), np.sqrt(seen.left))
    error = np.maximum(seen.error, np.median(_around(seen.scatter), axis=1))
    changes, errors = np.diff(angle), np.hypot(error[1:], error[:-1])
    steady_rise = angle[0] - angle[-1] > _SIGMAS * np.hypot(*error[[0, -1]]) and np.median(changes) < 0
    if steady_rise:
        yield (
            f"The energy rises, for its angular momentum, from {passes.name(seen.rows[0])} to "
            f"{passes.name(seen.rows[-1])}, and no loss inside a body can do that. Check the order of the times and "
            "the signs of the axes. If control, a wheel or a torque drives the motion, the damping means nothing."
        )
    jumps = {"angular momentum": _momentum_jumps(seen), "energy": _falls(seen, changes, errors)}
    jumps["energy"] |= _rises(seen, angle, errors) & ~steady_rise
    if (steps := np.flatnonzero(jumps["energy"] | jumps["angular momentum"])).size:
        what = " and the ".join(name for name, found in jumps.items() if found.any())
        yield (
            f"There is a jump in the {what} {_listed(passes.spans(seen, steps))}, as after a "
            "manoeuvre or in a pass with the wrong date. One slow state cannot follow that: split the record there "
            "(--window auto, or a --window for each side)."
        )


def eddy_doubts(seen: History, shape: Shape) -> Iterator[str]:
    """A torque −e ω slows each axis at e/I. So it takes out momentum, and also moves h as a loss inside would."""
    if len(seen.time) < 3:
        return
    inverse, weights = 1 / shape.moments, seen.lost * seen.left / seen.error**2
    drag = seen.spin_down(None)[1]
    if drag * np.ptp(seen.time) < _SIGMAS * seen.error.mean() or weights.max() < _SIGMAS**2:
        return
    # The torque's size follows from the drag, and d ln(lost/left)/dt from that.
    mean_inverse = inverse.max() - np.ptp(inverse) * np.average(seen.lost, weights=seen.samples)
    by_eddy = 2 * drag / mean_inverse * np.abs(inverse[2] - inverse[:2].mean())
    if (share := by_eddy / max(seen.loss(np.ones(len(seen.time)))[2], 1e-300)) > 0.3 and share < 3:
        yield (
            "The spin-down is taken for a drag that leaves the nutation alone. If eddy currents cause it, they explain "
            f"about {min(share, 1):.0%} of the drift, and the damping inside is that much smaller. To tell, fit some "
            "well-sampled passes with --model dissipative --torque eddy."
        )


def _short(passes: _Passes, rates: np.ndarray) -> Iterator[str]:
    """Among many beacons, or in a record that is merely uneven, a short pass is nothing unusual."""
    counts = np.add.reduceat(np.isfinite(rates).any(axis=1).astype(int), passes.starts)
    short, long = np.flatnonzero(counts <= 3), np.count_nonzero(counts >= FEWEST)
    in_contact = np.sum(passes.time[passes.starts + passes.lengths - 1] - passes.time[passes.starts])
    if 0 < 2 * len(short) <= long + 1 and long and in_contact < passes.time[-1] / 2:
        sizes = ("no samples", "one sample", "two samples", "three samples")
        named = _listed([f"{passes.name(passes.starts[index])} has {sizes[counts[index]]}" for index in short])
        yield f"Some passes are too short to show a wobble: {named}. What is there is used; check the download."


def _repeated(passes: _Passes, rates: np.ndarray) -> Iterator[str]:
    first: dict[bytes, int] = {}
    repeats = []
    for start in passes.starts[passes.lengths >= FEWEST]:
        opening = rates[start : start + FEWEST]
        # A steady spin may well repeat its few digits.
        varied = len(np.unique(opening[np.isfinite(opening)])) > 1.5 * FEWEST
        if varied and (earlier := first.setdefault(opening.tobytes(), start)) != start:
            repeats.append(f"{passes.name(start)} repeats {passes.name(earlier)}")
    if repeats:
        yield f"The same rates appear under two dates: {_listed(repeats)}. Remove the copy, or leave it out (--window)."


def _around(values: np.ndarray) -> np.ndarray:
    """The three neighbours on either side of each value, mirrored at the ends."""
    return np.delete(sliding_window_view(np.pad(values, 3, "reflect"), 7), 3, axis=1)


def _unexpected(changes: np.ndarray, seen: History) -> np.ndarray:
    """Each change less what its neighbours' pace would give. Close groups say little of that pace."""
    steps = np.maximum(np.diff(seen.time), 1e-300)
    spans = np.maximum(steps, np.median(steps))
    return changes - np.median(_around(changes / spans), axis=1) * steps


def _roughness(changes: np.ndarray, seen: History) -> np.ndarray:
    """The scatter that is usual nearby, which includes whatever the inertia's error adds to the noise."""
    if len(changes) < 5:
        return np.zeros(len(changes))
    unexpected = np.abs(_unexpected(changes, seen))
    return 1.5 * np.maximum(np.median(_around(unexpected), axis=1), np.median(unexpected))


def _momentum_jumps(seen: History) -> np.ndarray:
    changes, errors = np.diff(np.log(seen.momentum)), np.hypot(seen.error[1:], seen.error[:-1])
    if len(changes) < 5:
        return np.zeros(len(changes), bool)
    steps = np.diff(seen.time)
    reach = np.maximum(steps / np.maximum(np.median(_around(steps), axis=1), 1e-300) / 2, 1.0)  # of their noisy pace
    lost = np.abs(np.diff(seen.lost))
    feigned = _INERTIA_ERROR * np.maximum(lost, _around(lost).max(axis=1))
    return (
        np.abs(_unexpected(changes, seen)) > _SIGMAS * reach * np.maximum(errors, _roughness(changes, seen)) + feigned
    )


def _rises(seen: History, angle: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Where the energy rises by more than an error in the inertia could feign. If that is common, it must stand out."""
    changes = np.diff(angle)
    rises = changes < -np.maximum(_SIGMAS * errors, _FEIGNED * np.minimum(angle, np.pi / 2 - angle)[1:])
    feigned = np.convolve(changes < -3 * errors, [1, 1, 0, 0, 0, 1, 1])[3:-3] > 0
    return rises & (~feigned | (changes < -_SIGMAS * _roughness(changes, seen)))


def _falls(seen: History, changes: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Where the energy falls several times faster than just before and just after."""
    falls = np.zeros(len(changes), bool)
    if len(changes) >= 5:
        pace = np.diff(np.log(seen.lost / seen.left)) / np.maximum(np.diff(seen.time), 1e-300)
        falls[1:-1] = pace[1:-1] > 4 * np.sort(_around(np.abs(pace)), axis=1)[1:-1, -2]
    return falls & (changes > _SIGMAS * np.maximum(errors, _roughness(changes, seen) / 2))


def _listed(items: Sequence[str]) -> str:
    return "; ".join(items[:_NAMED]) + (f"; and {len(items) - _NAMED} more" if len(items) > _NAMED else "")
