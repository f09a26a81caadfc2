"""The limits between a clean fit and a flagged one. The host and the compiled program share them."""

from typing import Any

# Residuals below this share of the data are the arithmetic's own, and no evidence of anything.
EXACT = 1e-7
# Residuals above this share of the data's variance may be white only because the fit has missed the signal.
EXPLAINED = 0.25
# In χ²: a full step would move the estimates by a tenth of their errors.
CONVERGED = 0.01
# In standard deviations.
OUTLIER = 6.0


def is_correlated(lag_one: Any, points: Any) -> Any:
    """White noise sets this off about once in a thousand records, or less."""
    return (lag_one > 0.1) & (lag_one > 3.0 / (points + 3) ** 0.5)


def exceeds_sigmas(chi_squared: Any, freedom: Any) -> Any:
    """Whether χ² lies beyond its 99.9% point (Wilson and Hilferty's cube-root approximation)."""
    spread = 2 / (9 * freedom)
    return (chi_squared / freedom) ** (1 / 3) > 1 - spread + 3.09 * spread**0.5
