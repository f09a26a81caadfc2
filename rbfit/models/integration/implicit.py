"""Diffrax's implicit solver, made to work at rest. Import this only when needed: diffrax is slow to load."""

from typing import Any

import diffrax
import equinox as eqx
import jax.numpy as jnp
import optimistix
from jax import lax


class _Chord(diffrax.VeryChord):
    """Corrections that are mere rounding do not shrink, which `VeryChord` takes for divergence."""

    def terminate(self, fn: Any, y: Any, args: Any, options: Any, state: Any, tags: Any) -> tuple[Any, Any]:
        stop, result = super().terminate(fn, y, args, options, state, tags)
        settled = (state.diffsize < self.kappa) & (state.result == optimistix.RESULTS.successful)
        return stop | settled, optimistix.RESULTS.where(settled, optimistix.RESULTS.successful, result)


class _Kvaerno5(diffrax.Kvaerno5):
    """It solves for each stage's rate, whose error counts only times the step's length."""

    def step(self, terms: Any, t0: Any, t1: Any, y0: Any, *rest: Any) -> Any:  # type: ignore[override]
        allowed = lax.stop_gradient(self.root_finder.rtol * (1 + jnp.abs(y0)) / (t1 - t0))  # type: ignore[attr-defined]
        solver = eqx.tree_at(lambda solver: solver.root_finder.atol, self, allowed)
        return diffrax.Kvaerno5.step(solver, terms, t0, t1, y0, *rest)


def kvaerno5(tolerance: Any, scan_kind: Any = None) -> diffrax.Kvaerno5:
    return _Kvaerno5(root_finder=_Chord(rtol=tolerance, atol=tolerance), scan_kind=scan_kind)
