"""Whether a magnetometer's readings can have been taken on an orbit. Their size says so, whatever the attitude."""

import numpy as np

_GAIN = 1.5  # beyond which a sensor that reports tesla is not merely uncalibrated
_DISTURBED = 0.1  # of the field: what a craft's own currents may add to its size, unevenly
_FEWEST = 12  # readings, three for each unknown


def field_contradiction(readings: np.ndarray, sizes: np.ndarray, in_tesla: bool) -> str | None:
    """What speaks against the orbit's field of these sizes. The readings may have any offset."""
    spread = np.linalg.norm(readings - np.median(readings, axis=0), axis=1)
    lengths = np.linalg.norm(readings, axis=1)
    if np.ptp(lengths) <= 2e-3 * lengths.max():  # directions alone, or a sensor that is stuck
        return None
    swing = np.median(np.linalg.norm(readings - readings[spread <= np.quantile(spread, 0.9)].mean(axis=0), axis=1))
    if in_tesla and (swing > _GAIN * sizes.max() or _GAIN * np.quantile(lengths, 0.9) < sizes.min() / 2):
        return f"it is about {1e6 * np.median(lengths):.3g} uT, where the orbit has {1e6 * np.median(sizes):.3g} uT"
    sound = spread < 5 * np.median(spread)
    if sound.sum() < _FEWEST:
        return None
    readings, sizes = readings[sound] / swing, sizes[sound] / sizes[sound].mean()
    (misfit, gain), (plain, _) = (_sphere(readings, one) for one in (sizes, np.ones(len(sizes))))
    # Noise and uneven gains spoil both fits alike. Only a wrong orbit does worse than a field that never changes.
    if misfit <= np.hypot(plain, _DISTURBED * gain):
        return None
    return f"with the best offset and gain, its size is off by {100 * misfit / gain:.0f}% from sample to sample"


def _sphere(readings: np.ndarray, sizes: np.ndarray) -> tuple[float, float]:
    """The least rms of |reading − offset| − gain · size, and that gain."""
    squares, best = np.sum(readings**2, axis=1), (np.inf, 1.0)
    linear = np.linalg.lstsq(np.column_stack([2 * readings, np.ones(len(sizes)), sizes**2]), squares)[0]
    for offset in (np.zeros(3), linear[:3]):
        for _ in range(20):
            lengths = np.linalg.norm(readings - offset, axis=1) + 1e-300
            gain = lengths @ sizes / (sizes @ sizes)
            residuals = lengths - gain * sizes
            best = min(best, (float(np.sqrt(np.mean(residuals**2))), float(gain)))
            slopes = np.column_stack([(readings - offset) / lengths[:, None], sizes])
            offset = offset + np.linalg.lstsq(slopes, residuals, 1e-6)[0][:3]
    return best
