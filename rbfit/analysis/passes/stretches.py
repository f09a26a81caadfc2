"""The stretches of a gyro log in which Euler's equations hold.

A free body obeys I (ω(t₂) − ω(t₁)) + ∫ ω × Iω dt = 0, which is linear in the six entries of I. A logged wheel or
torque adds a term with one more unknown factor. A short block of samples that some physical I
fits is a seed. The seed grows, with I fitted anew, until the residual rises above what it is inside: that is the launch
or the catch. Lengths are measured in radians turned, so the same rules serve a thrown phone and a slow spacecraft.
"""

from typing import NamedTuple

import numpy as np

from rbfit.analysis.passes.jumps import running_median

_SEED_TURN = 2.5  # rad
_LEAST_TURN = np.pi  # a hand can imitate free rotation over less
SURE_TURN = 2 * np.pi
_MARGIN_TURN = 0.15
LEAST_SAMPLES = 10
_LAG_TURN = 0.7  # rad between the two ends of a residual
# The unexplained change of ω per radian turned, over |ω|. Air causes 0.01 to 0.05 in real throws, a hand 0.2 or more.
_MISFIT = 0.04
_LONG_MISFIT = 0.08  # over a full turn, chance agreement is no longer a risk
_UNEXPLAINED = 0.35  # of the change in ω
RISE = 4.0  # times the median residual: over six standard deviations of Gaussian noise
_SPHERE = np.array([1.0, 1.0, 1.0, 0.0, 0.0, 0.0])
_ENTRIES = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])


class Flight(NamedTuple):
    start: int
    stop: int
    body: np.ndarray  # the factor on each of a log's terms, the entries of I first


class Log:
    """Complete rows of rates between two gaps, with the wheel's momentum and the torque where those are logged."""

    def __init__(self, time: np.ndarray, rates: np.ndarray, blind: np.ndarray, inputs: dict[str, np.ndarray]) -> None:
        self.time, self.rates, self.speed = time, rates, np.linalg.norm(rates, axis=1)
        steps = np.diff(time)
        self.blind = _running_sum(blind)  # steps over clipped or missing rows, where no integral holds
        self.turn = _running_sum(steps * (self.speed[1:] + self.speed[:-1]) / 2 * ~blind)

        def integral(values: np.ndarray) -> np.ndarray:
            return _running_sum(steps[:, None] * (values[1:] + values[:-1]) / 2)

        def balance(momentum: np.ndarray) -> np.ndarray:
            return momentum + integral(np.cross(rates, momentum))

        # terms[k] @ body = Iω + ∫ ω × Iω dt + ... at sample k, which is constant in free rotation.
        terms = [balance(rates @ (entry == _ENTRIES)) for entry in range(6)]
        if inputs:
            wheel, torque = (inputs.get(name, np.zeros_like(rates)) for name in ("wheel_momentum", "torque"))
            # The second term lets the inputs be logged a little early or late.
            terms += [
                balance(wheel) - integral(torque),
                balance(np.gradient(wheel, axis=0)) - torque * np.median(steps),
            ]
        self.terms = np.stack(terms, axis=2)
        # A fourth difference removes the motion and leaves 70 times the variance of the noise.
        self.noise = float(np.median(np.linalg.norm(np.diff(rates, 4, axis=0), axis=1))) / np.sqrt(70)

    def lag(self, start: int, stop: int) -> int:
        per_step = (self.turn[stop - 1] - self.turn[start]) / (stop - 1 - start)
        return int(np.clip(round(_LAG_TURN / max(per_step, 1e-12)), 1, (stop - start) // 3))

    def pairs(self, start: int, stop: int, lag: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """The ends of up to about a thousand residuals, spread over a stretch."""
        lag = lag or self.lag(start, stop)
        early = np.arange(start, stop - lag, max((stop - start) // 1000, 1))
        early = early[self.blind[early] == self.blind[early + lag]]
        return early, early + lag

    def fit(self, start: int, stop: int) -> np.ndarray | None:
        """The body, with a tensor of trace 3, that fits a stretch best; None if no body has such a tensor."""
        early, late = self.pairs(start, stop)
        if len(early) < 4:
            return None
        rows = self.terms[late] - self.terms[early]
        body = _regress(rows)
        if body is None:
            return None
        # Air turns a slender body easily about its long axis, so weigh each axis by what it does to the rates.
        weighed = _regress(np.linalg.inv(body[_ENTRIES]) @ rows)
        bodies = [body] if weighed is None else [body, weighed]
        return min(bodies, key=lambda one: np.sum(self.residuals(one, early, late) ** 2))

    def residuals(self, body: np.ndarray, early: np.ndarray, late: np.ndarray) -> np.ndarray:
        """The change of ω that Euler's equations do not explain."""
        unexplained = (self.terms[late] - self.terms[early]) @ body
        return np.linalg.norm(unexplained @ np.linalg.inv(body[_ENTRIES]), axis=1)

    def timing_error(self, start: int, stop: int, body: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """How far an early or late stamp misplaces each of `rows`, given the jitter within a stretch."""
        steps, inertia = np.diff(self.time[start:stop]), body[_ENTRIES]
        jitter = np.median(np.abs(steps - np.median(steps)))
        change = np.cross(self.rates[rows], self.rates[rows] @ inertia) @ np.linalg.inv(inertia)
        # Steps that are uneven on a coarse scale are a schedule, not jitter.
        return np.minimum(jitter * np.linalg.norm(change, axis=1), _MISFIT * self.speed[rows])

    def misfit(self, start: int, stop: int, body: np.ndarray) -> float:
        """The residual beyond noise, per radian turned and relative to |ω|."""
        early, late = self.pairs(start, stop)
        scale = np.mean((self.speed[early] * (self.turn[late] - self.turn[early])) ** 2) if len(early) else 0.0
        if not scale or self.speed[start:stop].mean() < 4 * self.noise:
            return np.inf
        expected = 3 * self.noise**2 + 2 * np.mean(self.timing_error(start, stop, body, early) ** 2)
        excess = np.mean(self.residuals(body, early, late) ** 2) - expected
        return float(np.sqrt(max(excess, 0.0) / scale))

    def turned(self, stretch: Flight) -> float:
        return float(self.turn[stretch.stop - 1] - self.turn[stretch.start])

    def trimmed(self, stretch: Flight) -> slice:
        """The stretch's rows, less a margin at each disturbed end, where the hand's torque fades away."""
        start, stop, _ = stretch
        margin = min(round(_MARGIN_TURN * (stop - start) / self.turned(stretch)) + 1, (stop - start) // 10)
        return slice(start + margin * (start > 0), stop - margin * (stop < len(self.time)))

    def kicks(self, stretch: Flight) -> np.ndarray:
        """The rows that follow a sudden change of ω, however small beside the spin. A glitch disturbs two steps."""
        early = np.arange(stretch.start, stretch.stop - 1)
        residual = self.residuals(stretch.body, early, early + 1) * (self.blind[early] == self.blind[early + 1])
        steps = np.diff(self.time[stretch.start : stretch.stop])
        usual = running_median(residual, 15) * np.maximum(steps / np.median(steps), 1) ** 3
        beside = np.maximum(np.append(0.0, residual[:-1]), np.append(residual[1:], 0.0))
        return early[(residual > 2 * RISE * usual + 1e-6 * self.speed[early]) & (residual > 3 * beside)] + 1


def _regress(rows: np.ndarray) -> np.ndarray | None:
    inertial, inputs = np.split(rows.reshape(-1, rows.shape[2]), [6], axis=1)
    following = -np.linalg.lstsq(inputs, inertial, rcond=1e-6)[0]
    left = inertial + inputs @ following
    normal = left.T @ left
    # A spin about one axis leaves I open. A slight pull towards a sphere then keeps it physical.
    for pull in (1e-6, 1e-4, 1e-2):
        entries = np.linalg.solve(normal + (pull * np.trace(normal) + 1e-300) * np.eye(6), _SPHERE)
        entries *= 3 / entries[:3].sum()
        least, middle, most = np.linalg.eigvalsh(entries[_ENTRIES])
        if least > 0.005 * most and least + middle > 0.85 * most:
            return np.append(entries, following @ entries)
    return None


def _running_sum(steps: np.ndarray) -> np.ndarray:
    return np.concatenate([np.zeros((1, *steps.shape[1:])), np.cumsum(steps, axis=0)])


def stretches(log: Log) -> list[Flight]:
    """Where some body's equations hold for half a turn or more, in order. A steady spin is among them."""
    found: list[Flight] = []
    start = 0
    while (stop := _seed_end(log, start)) <= len(log.time):
        following = max(start + 1, int(np.searchsorted(log.turn, log.turn[start] + _SEED_TURN / 5)))
        body = log.fit(start, stop)
        if body is not None and log.misfit(start, stop, body) < _MISFIT:
            stretch = _grow(log, Flight(start, stop, body), found[-1].start if found else 0)
            if stretch is not None:
                following = max(following, stretch.stop)
                if _is_free(log, stretch):
                    _add(log, found, stretch)
        start = following
    return found


def _add(log: Log, found: list[Flight], stretch: Flight) -> None:
    """A stretch may reach back over the last one, which ended where a wheel first acted, for instance."""
    if found and stretch.start < found[-1].stop:
        last = found[-1]
        if 2 * stretch.start < last.start + last.stop:
            found[-1] = max(last, stretch, key=log.turned)
            return
        stretch = stretch._replace(start=last.stop)
        if stretch.stop - stretch.start < LEAST_SAMPLES or not _is_free(log, stretch):
            return
    found.append(stretch)


def _seed_end(log: Log, start: int) -> int:
    if start >= len(log.time):
        return start + 1
    return max(int(np.searchsorted(log.turn, log.turn[start] + _SEED_TURN)) + 1, start + LEAST_SAMPLES)


def _grow(log: Log, stretch: Flight, earliest: int) -> Flight | None:
    """Widen or narrow a seed until its ends stay put. Each round may triple it, since I is known only so well."""
    middle = (stretch.start + stretch.stop) // 2
    seen: set[tuple[int, int]] = set()
    while stretch[:2] not in seen and len(seen) < 40:
        seen.add(stretch[:2])
        length = stretch.stop - stretch.start
        low, high = max(stretch.start - length, earliest), min(stretch.stop + length, len(log.time))
        start, stop = low, high
        long = log.lag(stretch.start, stretch.stop)
        lasting, sudden = (
            low + np.flatnonzero(_disturbed(log, stretch, np.arange(low, high - lag), lag)) for lag in (long, 1)
        )
        # A residual of one step finds a disturbance exactly. One that leaves no lasting trace is only a vibration.
        sudden = sudden[np.searchsorted(lasting, sudden, "right") > np.searchsorted(lasting, sudden - long)]
        for broken, lag in ((lasting, long), (sudden, 1)):
            before, after = broken[broken + lag // 2 < middle], broken[broken + lag // 2 >= middle]
            start = max(start, before[-1] + (lag + 1) // 2) if before.size else start
            stop = min(stop, after[0] + lag // 2 + 1) if after.size else stop
        body = log.fit(start, stop) if stop - start >= LEAST_SAMPLES else None
        if body is None:
            return None
        stretch = Flight(int(start), int(stop), body)
    return stretch


def _disturbed(log: Log, stretch: Flight, early: np.ndarray, lag: int) -> np.ndarray:
    """Whether each residual from `early` to `early + lag` stands out from those inside the stretch."""
    late = early + lag
    residual = log.residuals(stretch.body, early, late)
    blind = log.blind[early] != log.blind[late]
    inside = (early >= stretch.start) & (late < stretch.stop) & ~blind
    if not inside.any():
        return np.zeros(len(early), bool)
    speed = (log.speed[early] + log.speed[late]) / 2
    limit = RISE * np.median(residual[inside]) + _MISFIT * speed * (log.turn[late] - log.turn[early])
    limit += RISE * log.timing_error(*stretch, early)
    # Across missing rows only the conserved quantities can be compared. A body at rest has no residual either.
    first, second = (np.linalg.norm(log.rates[rows] @ stretch.body[_ENTRIES], axis=1) for rows in (early, late))
    jumped = np.abs(first - second) > 0.15 * first + RISE * log.noise
    return np.where(blind, jumped, residual > limit) | (speed < 2 * log.noise)


def _is_free(log: Log, stretch: Flight) -> bool:
    turned, samples = log.turned(stretch), stretch.stop - stretch.start
    if turned < _LEAST_TURN or log.misfit(*stretch) >= (_MISFIT if turned < SURE_TURN else _LONG_MISFIT):
        return False
    # Five free numbers can fit a few coarse samples by chance.
    return samples >= (1.5 if turned < 0.5 * samples else 4) * LEAST_SAMPLES


def is_tumble(log: Log, stretch: Flight) -> bool:
    """Whether Euler's equations account for most of the change in ω, over some lag.

    That rules out a steady spin, a resting gyro's bias, and records in which torques hide behind noise.
    """
    start, stop, body = stretch
    lag = log.lag(start, stop)
    while lag <= (stop - start) // 3:
        early, late = log.pairs(start, stop, lag)
        change = np.sum((log.rates[late] - log.rates[early]) ** 2)
        unexplained = np.sum(log.residuals(body, early, late) ** 2)
        if len(early) >= LEAST_SAMPLES and change > 0 and unexplained < _UNEXPLAINED**2 * change:
            return True
        lag *= 2
    return False
