"""What a traced function depends on."""

from collections.abc import Sequence

from jax.extend.core import Jaxpr, Var


def reads(jaxpr: Jaxpr, inputs: Sequence[Var]) -> bool:
    """Whether a result or an effect may depend on any of these variables."""
    needed = {variable for variable in jaxpr.outvars if isinstance(variable, Var)}
    for equation in reversed(jaxpr.eqns):
        if equation.effects or not needed.isdisjoint(equation.outvars):
            needed.update(variable for variable in equation.invars if isinstance(variable, Var))
    return not needed.isdisjoint(inputs)
