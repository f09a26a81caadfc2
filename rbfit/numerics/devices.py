"""Inside `shard_map`, the type of an array says whether it differs from device to device, and a loop must keep it."""

from typing import Any, TypeVar

import jax
from jax import lax

T = TypeVar("T")


def varying(*trees: Any) -> frozenset[str]:
    """The axes of the mesh along which any of these differs. Outside `shard_map` there are none."""
    traced = [leaf for leaf in jax.tree.leaves(trees) if isinstance(leaf, jax.core.Tracer)]
    return frozenset().union(*(jax.typeof(leaf).manual_axis_type.varying for leaf in traced))


def varying_with(tree: T, *sources: Any) -> T:
    """The same numbers, all declared to differ wherever any of them or of the sources does."""
    if not (axes := varying(tree, sources)):
        return tree
    return jax.tree.map(lambda leaf: lax.pcast(leaf, tuple(sorted(axes - varying(leaf))), to="varying"), tree)
