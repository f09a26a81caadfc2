"""A fit of slews as the `Problem` and the `Descent` on which errors, checks and intervals rest."""

from collections.abc import Sequence

import numpy as np

from rbfit.errors import InputError
from rbfit.fitting.descent.run import Descent, Links
from rbfit.fitting.links.descent import Trial, bounded_step, minimise, prior_rows
from rbfit.fitting.links.evidence import STRONG, Sizes, likeliest_sizes, log_evidence
from rbfit.fitting.options import Options
from rbfit.fitting.problem.coordinates import Space
from rbfit.fitting.problem.noise.misfit import Misfit
from rbfit.fitting.problem.problem import Problem, Progress, measured
from rbfit.fitting.problem.samples import Samples
from rbfit.fitting.problem.unknowns import Unknowns
from rbfit.fitting.slews.balance import Balance, balance
from rbfit.fitting.slews.likelihood import KINDS, Slews
from rbfit.fitting.slews.track import paired, track_of
from rbfit.guides.bodies.wheels import wheel_log, wheel_start
from rbfit.guides.guide import guide_for
from rbfit.models.base import Channels, Model
from rbfit.models.bodies.body import Body
from rbfit.models.parameters import Free, Known, Value, number_of
from rbfit.models.torques.wheels import Wheel
from rbfit.numerics.triangular import root_of
from rbfit.telemetry import Telemetry
from rbfit.telemetry.cleaning.wheels import plain_rows

_ROUNDS = 6
_IDLE = 2.0  # times the noise
_FEWEST = 12  # samples
_FIRST = {"kicks": 0.1, "timing": 0.1}  # loose enough for any start


class SlewProblem(Problem):
    """`dropouts` has each record's rows at which a wheel's log stalls, and the rates do not bear that out."""

    links_slow_noise = True

    def __init__(
        self, model: Model, records: Sequence[Telemetry], options: Options, progress: Progress | None = None
    ) -> None:
        seen, own = [measured(record) for record in records], [record.only(["rates"]) for record in records]
        bodies = [guide_for(model).for_record(*one) for one in seen]
        unknowns = Unknowns(bodies, own)
        self.assemble(model, records, "squared", options.noise, progress, unknowns)
        self.tell("the balance of momentum")
        coordinates, self.tracks = self.coordinates, [track_of(record) for record in records]
        logs = [wheel_log(body.all_of(Wheel), *one) for body, one in zip(bodies, seen, strict=True)]
        self.dropouts = [log.lost for log in logs]
        self.spikes = sum(log.spikes for log in logs) + sum(
            int(np.isfinite(one.rates).all(axis=1).sum()) - len(plain_rows(one.rates)) for one in records
        )
        delay = number_of(model.values()["input_delay"])
        self.reads, usable = zip(
            *(
                paired(track, time, log.speeds, log.delay if delay is None else float(delay))
                for track, (time, _), log in zip(self.tracks, seen, logs, strict=True)
            ),
            strict=True,
        )
        if (fewest := min(int(rows.sum()) for rows in usable)) < _FEWEST:
            raise InputError(
                f"only {fewest} of the wheels' speeds were logged beside a sample of the gyro, and a fit needs "
                f"{_FEWEST}. Check their times with `rbfit inspect`."
            )
        self.approach = point = coordinates.point([self._start(index, *one) for index, one in enumerate(seen)])
        balances = self._balances(point)
        if not all(np.isfinite(one.misses).all() for one in balances):
            raise InputError(f"{model.label} gives no finite prediction from its start. Check the known values.")
        self.slews = [Slews.first(*own) for own in zip(self.tracks, usable, balances, strict=True)]
        self.sizes: Sizes = _FIRST.copy()
        for turn in range(_ROUNDS):
            best = minimise(self._trial, self._trial(point), coordinates.space, 0.01)
            moved, point, balances = self._trial(point, balances).squares - best.squares, best.point, best.detail
            if turn > 1 and moved < 0.1:
                break
            self.slews = [one.reweighed(found, self.sizes) for one, found in zip(self.slews, balances, strict=True)]
            self.sizes = self._likeliest_sizes(point, balances) if options.widen else {}
        self.best = minimise(self._trial, self._trial(point, balances), coordinates.space, 1e-4)

        self.idle_axes = self._idle_axes()

        factors = []
        for record, one in zip(records, self.slews, strict=True):
            factor = np.full((len(record), 3), np.inf)
            with np.errstate(divide="ignore"):
                factor[one.track.rows] = 1 / (one.weights(self.sizes) * one.kept * one.level)
            factors.append({"rates": factor})
        # The tachometers' noise is in the residuals too, so a sigma of the gyro's does not describe them.
        self.lay_out(Samples([record.without_sigma() for record in records], unknowns.channels, None, factors))
        self.linked = self._descended

    def _start(self, record: int, time: np.ndarray, channels: Channels) -> dict[str, Value]:
        varied, declared = self.coordinates.varied, self.unknowns.declared
        body = self.unknowns.model({name: one.value for name, one in varied.items() if isinstance(one, Known)}, record)
        assert isinstance(body, Body)
        found, values = wheel_start(body, time, channels).values, {}
        for name, given in varied.items():
            prior = given.prior[0] if isinstance(given, Free) and given.prior else None
            options = number_of(given), found.get(name), prior, declared[name].start, 0.0 if name == "drag" else None
            if (start := next((one for one in options if one is not None), None)) is None:
                raise InputError(f"there is no start for {name}; give one (--free {name}=START).")
            values[name] = start
        return values

    def _idle_axes(self) -> np.ndarray:
        """Those about which the rate stays within the noise."""
        bias = self.model_at(self.best.point).values()["bias"]
        rates = np.concatenate([track.rates for track in self.tracks]) - (0.0 if bias is None else np.asarray(bias))
        squares, axes = np.linalg.eigh(rates.T @ rates / len(rates))
        noise = np.max([one.level for one in self.slews], axis=0)
        return np.asarray(axes.T[squares < _IDLE**2 * (noise**2 @ axes**2)])

    def _without_idle_moments(self, root: np.ndarray, trial: Trial[list[Balance]]) -> np.ndarray:
        """About an idle axis the tachometers' noise passes for a signal. This leaves that moment open by an e-fold."""
        free, tensor = np.flatnonzero(self.coordinates.free), trial.detail[0].tensor
        scale = (trial.normal.diagonal()[free] + 1e-300) ** -0.5
        for axis in self.idle_axes:
            own = np.einsum("i,ijc,j->c", axis, tensor, axis)
            others, slopes, direction = np.trace(tensor) - own, *np.zeros((2, len(trial.normal)))
            slopes[self.coordinates.indices[0]] = (own / own[-1] - others / others[-1])[:-1]
            normal = trial.normal[np.ix_(free, free)] * scale * scale[:, None]
            direction[free] = scale * np.linalg.lstsq(normal, scale * slopes[free])[0]
            if 0 < (variance := slopes @ direction) < 1:
                root = root - (1 - np.sqrt(variance)) * np.outer(root @ direction, slopes / variance)
        return root

    def _balances(self, point: np.ndarray) -> list[Balance]:
        own = zip(self.coordinates.indices, self.tracks, self.reads, strict=True)
        return [balance(self.unknowns, k, point[places], track, read) for k, (places, track, read) in enumerate(own)]

    def _normal(
        self, point: np.ndarray, balances: list[Balance], sizes: Sizes, space: Space
    ) -> tuple[np.ndarray, float]:
        normals, volumes = zip(
            *(one.marginal(found, sizes) for one, found in zip(self.slews, balances, strict=True)), strict=True
        )
        priors = prior_rows(self.coordinates, space, point)
        return self.coordinates.gathered(normals) + priors.T @ priors, sum(volumes)

    def _trial(
        self, point: np.ndarray, balances: list[Balance] | None = None, space: Space | None = None
    ) -> Trial[list[Balance]]:
        balances = balances or self._balances(point)
        if not all(np.isfinite(one.misses.sum()) for one in balances):
            return Trial(point, np.full((len(point) + 1,) * 2, np.nan), balances)
        return Trial(point, self._normal(point, balances, self.sizes, space or self.coordinates.space)[0], balances)

    def _likeliest_sizes(self, point: np.ndarray, balances: list[Balance]) -> Sizes:
        space = self.coordinates.space

        def evidence(sizes: Sizes) -> float:
            normal, volume = self._normal(point, balances, sizes, space)
            return log_evidence(Trial(point, normal, None), volume, space)

        least = min(one.level.min() / one.fastest / np.sqrt(len(one.usable)) for one in self.slews)
        return likeliest_sizes(evidence, dict.fromkeys(KINDS, (least, 10.0)) | {"timing": (1e-3, 2.0)}, self.sizes)

    def found(self) -> Descent:
        return self._descent(self.best, self.coordinates.space)

    def _descended(self, point: np.ndarray, space: Space, moves: bool) -> Descent:
        """With the noises as they were found."""
        trial = self._trial(point, space=space)
        return self._descent(minimise(lambda at: self._trial(at, space=space), trial, space) if moves else trial, space)

    def _descent(self, trial: Trial[list[Balance]], space: Space) -> Descent:
        samples, indices, size = self.samples, self.coordinates.indices, len(trial.point) + 1
        rows, links, roots, volume = np.zeros((indices.shape[1] + 1, 3, samples.length)), [], [], 0.0
        for one, found, own, first in zip(self.slews, trial.detail, indices, samples.firsts, strict=True):
            (misses, noises), spread = one.smoothed(found, self.sizes), np.eye(size)[np.append(own, -1)]
            weighted = misses * (one.weights(self.sizes) * one.kept)[..., None]
            rows[..., first + one.track.rows] = weighted.T
            others = np.concatenate([noises.reshape(-1, len(spread)), one.other_rows(found)])
            links.append(others[others.any(axis=1)] @ spread)
            roots += [root_of(weighted.reshape(-1, len(spread))) @ spread, links[-1]]
            volume += one.marginal(found, self.sizes)[1] + 2 * np.log(one.weights(self.sizes)[one.kept]).sum()
        sizes, columns = (
            {kind: one for kind, one in self.sizes.items() if one},
            1 / np.array([one.level for one in self.slews]),
        )
        power, variation = (np.sum(sums * columns**2) / samples.total for sums in (samples.power, samples.variation))
        root = self._without_idle_moments(root_of(np.concatenate(roots)), trial)
        return Descent(
            trial.point,
            np.asarray(trial.squares / 2),
            np.asarray(float(_ROUNDS)),
            np.asarray(bounded_step(trial, space, 0.0)[1] < 1.0),
            columns,
            rows,
            Misfit.of(rows[-1], samples.total, power, variation),
            np.array([found.derived for found in trial.detail]),
            trial.detail[0].derived_sizes,
            Links(np.concatenate(links), root, volume / 2 + STRONG * len(sizes), sizes),
        )
