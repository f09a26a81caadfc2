"""The rigid body that stability and Poinsot's construction are about, from a result, a model or an inertia."""

from typing import Any, NamedTuple

import numpy as np

from rbfit.errors import InputError
from rbfit.guides.guide import applied, guide_for
from rbfit.models.base import Model
from rbfit.models.inertia import entries_of, refuse_impossible_moments, tensor_of
from rbfit.quantities import in_si
from rbfit.results.result import Result

_INERTIA = {"I1", "I2", "I3", "ratio_min", "ratio_mid", "inertia", "A", "C"}


class FreeBody(NamedTuple):
    moments: np.ndarray
    axes: np.ndarray  # a column for each moment, in the sensor's frame; right-handed
    rates: np.ndarray | None  # at time zero, if they are known
    absolute: bool  # the moments are in kg m², not just in proportion


def free_body(given: Any) -> FreeBody:
    if isinstance(given, Result):
        if not given.models:
            raise InputError(f"this fit failed, so there is nothing to analyse: {given.warnings[0].message}")
        setup = applied(given.setup, given.data[0])
        body = _of_model(given.model)
        return body._replace(absolute=body.absolute and guide_for(setup).gauge(list(given.residuals)) is None)
    return _of_model(given) if isinstance(given, Model) else _of_inertia(given)


def _of_model(model: Model) -> FreeBody:
    """A model takes part by having `moments`, and optionally `principal_axes` and `initial_rates`."""
    body: Any = model.numeric()
    if not hasattr(body, "moments"):
        raise InputError(f"{model.label} is no freely turning body. Give three moments, or a model such as rigid.")
    values = body.values()
    missing = [name for name in body.needs(()) if values[name] is None]
    if lacking := [name for name in missing if name in _INERTIA]:
        raise InputError(f"{model.label} needs a value for {', '.join(lacking)}. Give it (--set {lacking[0]}=VALUE).")
    spun = hasattr(body, "initial_rates") and not {"w0", "nu0", "H"} & set(missing)
    return FreeBody(
        np.asarray(body.moments(), float),
        np.asarray(body.principal_axes()) if hasattr(body, "principal_axes") else np.eye(3),
        np.asarray(body.initial_rates(), float) if spun else None,
        values.get("ratio_min") is None,
    )


def _of_inertia(given: Any) -> FreeBody:
    given = in_si(given, "kg m^2", "the inertia")
    try:
        inertia = np.array(given, float)
    except (TypeError, ValueError):
        inertia = np.zeros(0)
    if inertia.shape not in ((3,), (3, 3)) or not np.isfinite(inertia).all():
        raise InputError(f"give three principal moments, a 3 × 3 tensor, a body or a fit's result, not {given!r}.")
    moments, axes = (inertia, np.eye(3)) if inertia.ndim == 1 else np.linalg.eigh(tensor_of(entries_of(inertia)))
    refuse_impossible_moments(moments, "the inertia")
    return FreeBody(moments, axes * np.sign(np.linalg.det(axes)), None, True)
