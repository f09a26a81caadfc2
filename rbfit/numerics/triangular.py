"""Square roots of normal matrices, which keep twice the digits that the matrices would."""

import numpy as np


def root_of(rows: np.ndarray) -> np.ndarray:
    """The upper triangular matrix whose columns have the same products, along the last two axes."""
    return np.asarray(np.linalg.qr(rows, mode="r")) if rows.shape[-2] else rows


def root_with_unit(rows: np.ndarray) -> np.ndarray:
    """The same, with the unit matrix added to the products."""
    size = rows.shape[-1]
    return root_of(np.concatenate([rows, np.broadcast_to(np.eye(size), (*rows.shape[:-2], size, size))], axis=-2))
