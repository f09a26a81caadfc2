"""The options of a fit, checked."""

import math
from typing import TYPE_CHECKING, NamedTuple, Protocol

from rbfit.errors import InputError
from rbfit.fitting.problem.losses import Loss, check_loss
from rbfit.fitting.problem.noise.slow import SlowNoise
from rbfit.fitting.problem.noise.white import WhiteNoise

if TYPE_CHECKING:
    from rbfit.results.findings import Findings

OPTIMIZERS = ("lm", "lbfgs", "adam")


class Optimizer(Protocol):
    """One of optax's, which is not imported unless it is used."""

    @property
    def update(self) -> object: ...

    def __hash__(self) -> int: ...


class Options(NamedTuple):
    optimizer: str | Optimizer = "lm"
    loss: Loss = "squared"
    widen: bool = True
    start: str = "search"
    most_work: float = math.inf  # evaluated samples, after which a fit that still misses the data is given up
    earlier: "Findings | None" = None  # a fit of most of the same data, from which one of passes starts

    def checked(self) -> "Options":
        if not (self.optimizer in OPTIMIZERS if isinstance(self.optimizer, str) else hasattr(self.optimizer, "update")):
            raise InputError(
                f"unknown optimizer {self.optimizer!r}; choose from {', '.join(OPTIMIZERS)}, or pass one from optax, "
                "such as optax.adam(0.01)."
            )
        if self.start not in ("search", "given"):
            raise InputError(f'start is "search" or "given", not {self.start!r}. A start value goes in Free(value).')
        check_loss(self.loss)
        return self

    @property
    def noise(self) -> WhiteNoise:
        return SlowNoise() if self.widen else WhiteNoise()

    def as_saved(self) -> dict[str, Loss | bool]:
        optimizer = self.optimizer if isinstance(self.optimizer, str) else "optax"
        saved: dict[str, Loss | bool] = {"optimizer": optimizer, "loss": self.loss, "widen": self.widen}
        return saved if self.start == "search" else saved | {"start": self.start}
