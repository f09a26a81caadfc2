"""The options of a fit, checked."""

from typing import NamedTuple, Protocol, runtime_checkable

from rbfit.errors import InputError
from rbfit.fitting.problem.losses import checked_loss
from rbfit.fitting.problem.noise.process import ProcessNoise
from rbfit.fitting.problem.noise.white import WhiteNoise

OPTIMIZERS = ("lm", "lbfgs", "adam")


@runtime_checkable
class Optimizer(Protocol):
    """One of optax's, which is not imported unless it is used."""

    @property
    def update(self) -> object: ...


class Options(NamedTuple):
    optimizer: str | Optimizer = "lm"
    loss: str = "squared"
    widen: bool = True

    def checked(self) -> "Options":
        if not (self.optimizer in OPTIMIZERS if isinstance(self.optimizer, str) else hasattr(self.optimizer, "update")):
            raise InputError(
                f"unknown optimizer {self.optimizer!r}; choose from {', '.join(OPTIMIZERS)}, or pass one from optax."
            )
        checked_loss(self.loss)
        return self

    @property
    def noise(self) -> WhiteNoise:
        return ProcessNoise() if self.widen else WhiteNoise()

    def as_saved(self) -> dict[str, str | bool]:
        optimizer = self.optimizer if isinstance(self.optimizer, str) else "optax"
        return {"optimizer": optimizer, "loss": self.loss, "widen": self.widen}
