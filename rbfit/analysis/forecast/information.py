"""The Fisher information of rows of a Jacobian: its inverse, and the rows that add most to it."""

import numpy as np

from rbfit.numerics.triangular import root_of

SINGULAR = 1e-8  # below this ratio of singular values, a direction is undetermined
_RIDGE = 1e-9  # lets the choice begin before the chosen samples determine everything
_EXCHANGES = 5


def factorised(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """W with W Wᵀ the inverse of the information, the directions that it lacks, and the scale of each column."""
    norms = np.linalg.norm(rows, axis=0)
    scale = 1 / np.where(norms > 1e-30 * norms.max(), norms, 1.0)
    square = np.vstack([root_of(rows * scale), np.zeros((len(scale), len(scale)))])
    _, singular, directions = np.linalg.svd(square, full_matrices=False)
    kept = singular > SINGULAR * singular.max()
    return scale[:, None] * directions[kept].T / singular[kept], scale[:, None] * directions[~kept].T, scale


def choose(rows: np.ndarray, prior: np.ndarray, count: int, target: np.ndarray | None) -> np.ndarray:
    """Add the best time again and again, then exchange each for a better one until none is."""
    root = factorised(np.vstack([prior, rows.reshape(-1, rows.shape[-1])]))[0]
    rows, prior = rows @ root, prior @ root
    information = prior.T @ prior + _RIDGE * np.eye(root.shape[1])

    def next_best(taken: list[int]) -> int:
        flat = rows[taken].reshape(len(taken) * rows.shape[1], root.shape[1])
        through = rows @ np.linalg.inv(information + flat.T @ flat)
        surprise = np.eye(rows.shape[1]) + through @ rows.transpose(0, 2, 1)
        if target is None:
            gain = np.linalg.slogdet(surprise)[1]
        else:
            pull = through @ (target @ root)
            gain = np.vecdot(pull, np.linalg.solve(surprise, pull[..., None])[..., 0])
        gain[taken] = -np.inf
        return int(gain.argmax())

    chosen: list[int] = []
    for _ in range(count):
        chosen.append(next_best(chosen))
    for _ in range(_EXCHANGES):
        before = set(chosen)
        for _ in range(count):
            chosen = [*chosen[1:], next_best(chosen[1:])]
        if set(chosen) == before:
            break
    return np.array(chosen)
