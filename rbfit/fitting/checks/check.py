"""What a check is, and what it gets to see."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from rbfit.fitting.descent.run import Descent
from rbfit.fitting.problem.problem import Problem
from rbfit.fitting.uncertainty.estimates import Estimates
from rbfit.guides.terms import MANY_TURNS
from rbfit.results.result import Flag, Result


class Fit(NamedTuple):
    """All that the steps before have found."""

    problem: Problem
    found: Descent
    estimates: Estimates
    alternatives: tuple[dict[str, float], ...] = ()  # the values at other minima that fit as well
    windows: Sequence[Result] = ()  # each record's own fit, if there are several

    @property
    def is_a_throw(self) -> bool:
        """Whether the body makes few turns, under a torque that the errors allow for."""
        samples = self.problem.samples
        if self.estimates.reported is self.found:
            return False
        return bool(np.sqrt(np.sum(samples.values**2, axis=0).max()) * samples.time.max() <= MANY_TURNS)


class Check(NamedTuple):
    # Whether there may be anything to say. It is cheap, and takes a batch too, with an answer for each fit.
    applies: Callable[[Fit], np.ndarray | np.bool | bool]
    # What there is to say of one fit: flags, and as plain sentences what had to be assumed.
    findings: Callable[[Fit], Iterable[Flag | str]]


def listed(names: Sequence[str]) -> str:
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"
