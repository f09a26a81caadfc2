"""Gyro axes that form a left-handed set, because one is reversed or two are swapped.

Mirrored rates obey Euler's equations with time reversed. So do the rates of a second body, whose moments are
Iᵢ (Iⱼ + Iₖ − Iᵢ), and no fit to rates alone can tell the two apart. But the twin of a flat body, such as a phone, a
book or a racquet, is a needle, and needles are rare.
"""

from collections.abc import Iterator

import numpy as np

from rbfit.fitting.checks.check import Check, Fit
from rbfit.results.result import Flag
from rbfit.telemetry.channels import DRIVING

_NEEDLE = 0.06  # the least moment over the largest. A racquet has 0.07; a mirrored phone 0.01 to 0.05.


def _may_be_a_needle(fit: Fit) -> np.ndarray | bool:
    names = fit.estimates.quantities.names
    if "ratio_min" not in names or list(fit.problem.channel_names) != ["rates"]:
        return False
    return fit.estimates.values[..., names.index("ratio_min")] < _NEEDLE


def _twin(fit: Fit) -> Iterator[Flag]:
    least, middle = (fit.estimates.quantities.names.index(name) for name in ("ratio_min", "ratio_mid"))
    is_driven = any(name in record for record in fit.problem.records for name in DRIVING)
    if is_driven or fit.estimates.undetermined[least] or not fit.estimates.gradients[least].any():
        return
    moments = np.array([*fit.estimates.values[[least, middle]], 1.0])
    twin = np.sort(moments * (moments.sum() - 2 * moments))
    if twin[0] > moments[0] * twin[2]:
        ratios = " : ".join(f"{moment / twin[2]:.3g}" for moment in twin)
        yield Flag(
            "check_input",
            f"The fit is of a needle. A flat body with the ratios {ratios} "
            "gives the same rates as a mirror image, with one gyro axis reversed or the columns in the order z, y, x. "
            "Unless the body is that slender, reverse an axis, as in --column rates=wx,-wy,wz.",
        )


MIRROR = Check(_may_be_a_needle, _twin)
