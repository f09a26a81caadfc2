"""Values to try for the parts of a craft."""

from collections.abc import Iterable
from itertools import product

import numpy as np

from rbfit.models.base import Naming
from rbfit.models.parameters import Value
from rbfit.models.parts.base import Part

Values = dict[str, Value]

MOST = 28  # candidates


def part_candidates(parts: Iterable[tuple[Part, Naming]], spin: float, moment: float) -> list[Values]:
    """Like parts take their candidates together, and unlike ones in every combination."""
    kinds = dict[type, list[list[Values]]]()
    for part, naming in parts:
        candidates = [{naming(name): value for name, value in one.items()} for one in part.starts(spin, moment)]
        kinds.setdefault(type(part), []).append(candidates)
    together = [
        [_merged([own[index % len(own)] for own in alike]) for index in range(max(map(len, alike)))]
        for alike in kinds.values()
    ]
    return some([_merged(list(choice)) for choice in product(*together)], MOST)


def some(candidates: list[Values], count: int) -> list[Values]:
    return [candidates[index] for index in sorted(np.random.default_rng(0).permutation(len(candidates))[:count])]


def _merged(many: list[Values]) -> Values:
    return {name: value for values in many for name, value in values.items()}
