"""White noise, with a level of its own in each channel and record: the textbook's model, and the base of the others."""

from typing import NamedTuple

import numpy as np

from rbfit.fitting.problem.losses import Loss
from rbfit.fitting.problem.noise.misfit import EXACT, is_correlated
from rbfit.fitting.problem.samples import Samples

_MAD_TO_SIGMA = 1.4826
_FEWEST_FOR_OWN_NOISE = 20


class ScoreCovariance(NamedTuple):
    """How noise that is not white pulls on the estimates."""

    # For each record, the covariance of Jᵀr over its own coordinates, in units of the residuals' variance. White noise
    # would give JᵀJ.
    covariances: list[np.ndarray]
    largest: np.ndarray  # the most by which any variance may grow
    freedom: np.ndarray  # how well all this is known, for Student's t
    rho: np.ndarray  # the noise's lag-one correlation
    matters: np.ndarray  # False for a fit of a batch whose noise is white after all


class WhiteNoise:
    """Weights are by record and column. They come on top of any given sigmas, which they leave as they are."""

    # Whether the error bars allow for what the residuals show beyond this model, such as scatter between records.
    widens = False

    def first_weights(self, samples: Samples, scale_matters: bool) -> np.ndarray:
        """Before any fit: from the data's own roughness. One channel alone needs none, unless its scale matters."""
        weights = np.ones(samples.points.shape)
        if len(samples.channels) == 1 and not scale_matters:
            return weights
        for name, _ in samples.channels:
            for index, record in enumerate(samples.records[: len(samples.parts)]):
                if name in record.channels and name not in record.sigma:
                    weights[..., index, samples.rows_of(name)[1]] = 1 / roughness(name, record.channels[name])
        return weights

    def better_weights(
        self, samples: Samples, residuals: np.ndarray, weights: np.ndarray, unknowns: int, loss: Loss
    ) -> np.ndarray:
        """Those that put the scatter of these weighted residuals at one.

        The axes of a channel share one estimate unless the worst has white residuals and they clearly differ: a model's
        misfit on one axis is no reason to ignore that axis.
        """
        raw, better = residuals / samples.by_sample(weights), weights.copy()
        redundancy = 1 - (unknowns + samples.absorbed) / samples.total
        if redundancy <= 0:
            return better
        # A phase for nearly each sample takes the noise out of whichever axis the motion is along.
        by_axis = samples.absorbed < 0.1 * samples.length
        for name, _ in samples.channels:
            group = (np.array(samples.column_channels) == name) & ~samples.has_sigma & (samples.points > 0)
            sizes = (samples.points * group).sum(axis=1)
            cells = list(zip(*np.nonzero(group), strict=True))
            apart = sizes[sizes > 0].min(initial=_FEWEST_FOR_OWN_NOISE) >= _FEWEST_FOR_OWN_NOISE
            pools: dict[int, list[tuple[int, int]]] = {}
            for record, column in cells:
                pools.setdefault(record if apart else 0, []).append((record, column))
            for pool in pools.values():
                series = [raw[c, samples.parts[r]][samples.present[c, samples.parts[r]]] for r, c in pool]
                at = tuple(np.transpose(pool))
                floor = EXACT * np.sqrt(np.mean(samples.power[at] / samples.points[at])) or 1e-300
                better[at] = 1 / np.maximum(_scatter(series, loss, by_axis) / np.sqrt(redundancy), floor)
        return better

    def score_covariance(self, samples: Samples, rows: np.ndarray, freedom: np.ndarray) -> ScoreCovariance | None:
        """None where the textbook holds. `rows` are the Jacobian and then residuals with so much `freedom`."""
        return None


def gram(rows: np.ndarray) -> np.ndarray:
    """The products of rows that are each column × sample."""
    by_column = rows.swapaxes(-3, -2)
    return (by_column @ by_column.mT).sum(axis=-3)


def roughness(name: str, values: np.ndarray) -> float:
    """The noise of a channel from its third differences, which remove a smooth signal."""
    values = np.abs(values) if name == "quaternion" else values
    size = float(np.sqrt(np.nanmean(values**2))) or 1.0
    values = values[np.isfinite(values).reshape(len(values), -1).any(axis=1)]  # another sensor's rows
    differences = np.diff(values, 3, axis=0) if len(values) > 6 else np.zeros(0)
    differences = differences[np.isfinite(differences)]
    if not differences.size:
        return 1e-2 * size
    return max(_MAD_TO_SIGMA * float(np.median(np.abs(differences))) / np.sqrt(20), 1e-4 * size)


def _scatter(series: list[np.ndarray], loss: Loss, by_axis: bool) -> np.ndarray:
    points = np.array([len(one) for one in series])
    if loss == "squared":
        each = np.array([one @ one for one in series]) / points
    else:
        each = np.array([(_MAD_TO_SIGMA * np.median(np.abs(one))) ** 2 for one in series])
    pooled = each @ points / points.sum()
    if by_axis and len(each) > 1 and each.min() > 0 and points.min() >= _FEWEST_FOR_OWN_NOISE:
        bartlett = points @ np.log(pooled / each) * (1.0 if loss == "squared" else 0.37)
        worst = series[each.argmax()]
        lag_one = worst[1:] @ worst[:-1] / (worst @ worst)
        if bartlett > 12 + 2 * len(each) and not is_correlated(lag_one, points[each.argmax()]):
            return np.sqrt(each)
    return np.full(len(each), np.sqrt(pooled))
