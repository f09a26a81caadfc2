"""What a fit says, in words: how far to trust it, and the answer. It reads the estimates, and computes no motion."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from rbfit.display.text import display_unit, quantity_text, with_error
from rbfit.models.base import Model, named, superseded
from rbfit.results.findings import Findings
from rbfit.results.quantities import INERTIA, MECHANISM, gauge_of, leading, quantities
from rbfit.results.tensor import misalignments

_CLEAR = 3.0  # standard errors
_MOST_NAMED = 4


class Verdict(NamedTuple):
    tone: str  # good, doubt or bad
    words: str


# The first of these that applies is the verdict.
_VERDICTS = {
    "failed": Verdict("bad", "The fit failed."),
    "not_converged": Verdict("bad", "Do not use these estimates: the fit did not converge."),
    "poor_fit": Verdict("bad", "The model does not describe the data, so the estimates are rough at best."),
    "unphysical": Verdict("bad", "The estimates describe no real body."),
    "check_input": Verdict("doubt", "Something in the record looks wrong, and the estimates rest on it."),
    "changed": Verdict("doubt", "The craft changed during the record, and this is how it has been since."),
    "missing_term": Verdict("doubt", "The data wants a term that the model lacks, which would move the estimates."),
    "averaging": Verdict("doubt", "An average over the wobble describes this craft only roughly."),
    "no_redundancy": Verdict("doubt", "There are too few samples to test the model."),
    "multiple_solutions": Verdict("doubt", "The model fits, but another solution fits as well."),
    "unidentifiable": Verdict("doubt", "The model fits, but the data does not determine all of its quantities."),
}
_RESERVED = Verdict("doubt", "The model follows the data, with the reservations listed below.")
_GOOD = Verdict("good", "The model describes the data, and no check raised a doubt.")


def verdict(result: Findings) -> Verdict:
    return next(
        (said for code, said in _VERDICTS.items() if code in result.flags), _RESERVED if result.flags else _GOOD
    )


def answer(result: Findings) -> str:
    """The mechanism, its parameters and where the motion ends; or the inertia; or else the leading estimates."""
    if not result.values or not result.converged:
        return ""
    if "spin_rate0" in result.model.parameters() and "time_constant" in result.values:
        return _spin_down(result)
    if _drift_rate(result) is not None:
        sentences = [_drift(result), _outside(result), _ending(result), _inertia(result)]
    elif inertia := _inertia(result):
        sentences = [
            inertia,
            misalignments(result),
            *[f"The fit also gives {named}." for named in [_mechanism(result)] if named],
        ]
    else:
        named = _mechanism(result) or _listed([_stated(result, name) for name in leading(result, _MOST_NAMED)])
        sentences = [f"The fit gives {named}." if named else "The data gives no quantity with an error bar."]
    return " ".join(filter(None, sentences))


def equations(model: Model) -> list[tuple[str, str]]:
    """The label and the equation of the model and of each kind of component in it, where they state one."""
    changed = superseded(type(model), "equation", "vector_field", "dynamics", "growth")
    stated = [one for one in (model, *model.components()) if one.equation and not (one is model and changed)]
    return list({one.label: one.equation for one in stated}.items())


def _stated(result: Findings, name: str) -> str:
    return f"{name} = {_amount(result, name)}"


def _amount(result: Findings, name: str) -> str:
    return quantity_text(result.values[name], result.units[name], result.errors[name])


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _is_clear(result: Findings, name: str) -> bool:
    """Whether it differs from zero. With no samples to spare there is no error, and the value stands."""
    error = result.errors.get(name)
    return "no_redundancy" in result.flags if error is None else abs(result.values[name]) > _CLEAR * error


def _of_torques(result: Findings) -> set[str]:
    """The parameters of a slow model's torques, which have a sentence of their own."""
    torques = named(getattr(result.model, "torques", ()) if "torque_rate" in result.model.units else ())
    return {naming(name) for torque, naming in torques for name in torque.parameters()}


def _outside(result: Findings) -> str:
    """How much of the drift is not the craft's own, and what else the torques have shown."""
    of_torques = [one for one in quantities(result) if one.name in _of_torques(result)]
    shown = _mechanism(result, [one.name for one in of_torques if any(_is_clear(result, n) for n in one.components)])
    return " ".join(filter(None, [_braking(result), shown and f"The fit gives {shown}."]))


def _braking(result: Findings) -> str:
    inside, outside, drag = (result.values.get(name, 0.0) for name in ("rate", "torque_rate", "drag"))
    if not (outside and drag > 0 and _is_clear(result, "drag")):
        return ""
    is_eddy = all("eddy" in one.name for one in getattr(result.model, "torques", ()) if one.secular)
    lead = f"{'Eddy currents' if is_eddy else 'The torques'} slow the spin by a factor of e in {_rounded(1 / drag)}"
    if not _shows_drift(result):
        way = "grow" if outside > 0 else "decay"
        return f"{lead}, and alone make a small nutation {way} by that factor in {_rounded(1 / abs(outside))}."
    if inside * outside > 0:
        share = outside / (inside + outside)
        return f"{lead}. They cause {share:.0%} of the drift at first, and the internal damping {1 - share:.0%}."
    return f"{lead}, and work against the internal damping with {-outside / inside:.0%} of its strength."


def _rounded(seconds: float) -> str:
    unit, factor = display_unit("s", seconds)
    return f"{float(f'{seconds / factor:.2g}'):g} {unit}"


def _mechanism(result: Findings, names: Collection[str] | None = None) -> str:
    """By default, all but the torques of a slow model."""
    stated = [
        f"{one.name} = ({one.value}) ± ({one.error}) {one.unit}".strip()
        if len(one.components) > 1
        else _stated(result, one.name)
        for one in quantities(result)
        if one.interest == MECHANISM and all(result.errors[name] is not None for name in one.components)
        if (one.name not in _of_torques(result) if names is None else one.name in names)
        if not (one.name == "rate" and "time_constant" in result.values)
    ]
    return _listed(stated[:_MOST_NAMED])


def _spin_down(result: Findings) -> str:
    if not _is_clear(result, "drag"):
        return f"The record shows no clear change of the spin: {_stated(result, 'drag')}."
    way = "slows down" if result.values["drag"] > 0 else "speeds up"
    return f"The spin {way}, by a factor of e in {_amount(result, 'time_constant')}."


def _drift_rate(result: Findings) -> float | None:
    """Positive where a small nutation grows. None for a model in which it does not drift."""
    if "nutation" not in result.model.units:
        return None
    given = {name: value for name, value in result.model.values().items() if value is not None}
    rates = [value for name, value in (given | result.values).items() if name == "rate" or name.startswith("rate_")]
    return float(sum(rates)) if rates else None


def _shows_drift(result: Findings) -> bool:
    names = [name for name in result.values if name in ("rate", "time_constant") or name.startswith("rate_")]
    return not names or any(_is_clear(result, name) for name in names)


def _drift(result: Findings) -> str:
    if not _shows_drift(result):
        what = "internal damping" if "torque_rate" in result.values else "drift of the nutation"
        lead = f"The record shows no clear {what}."
        if (ends := result.interval("rate") if "rate" in result.values else None) is None:
            return lead
        return f"{lead} The time constant is longer than {_rounded(1 / max(map(abs, ends)))} (95%)."
    text = f"nutation {'grows' if (_drift_rate(result) or 0.0) > 0 else 'decays'}"
    text = f"By internal damping alone the {text}" if "torque_rate" in result.values else f"The {text}"
    if "time_constant" in result.values:
        text += f" with a time constant of {_amount(result, 'time_constant')}"
    named = _mechanism(result)
    return f"{text}, {_cause(result.model)}{f', with {named}' if named else ''}."


def _cause(model: Model) -> str:
    values, parts = model.values(), [part.label for part in getattr(model, "parts", ()) if part.initial_state().size]
    if model.label == "rimrott" or (values.get("beta") is not None and "gamma" in values):
        return "by Rimrott's law of viscous flexing"
    if values.get("spin_exponent") is not None:
        return "by a power law of the spin"
    if model.label == "energy-sink" or values.get("gamma") is not None:
        return "by the energy-sink law"
    return f"through its {_listed(list(dict.fromkeys(parts)))}" if parts else f"by the {model.label} model"


def _ending(result: Findings) -> str:
    """A free body that loses energy ends up spinning about the axis of its largest moment."""
    model = result.model
    has_wheel = any("rotor" in name for name in model.parameters())
    if "torque_rate" in result.values:  # the spin may die away first
        return ""
    if has_wheel or not _shows_drift(result) or any(not torque.brakes for torque in getattr(model, "torques", ())):
        return ""
    text, values = "It ends in ", result.values
    if getattr(model, "parts", ()):  # the moments are the hub's alone
        flat = (_drift_rate(result) or 0.0) > 0
    elif {"axis_max_x", "w0_x"} <= values.keys():
        flat = abs(np.dot(values["axis_max"], values["w0"])) < 0.7 * np.linalg.norm(values["w0"])
    else:
        moments = [model.values().get(name) for name in ("I1", "I2", "I3")]
        flat = (_drift_rate(result) or 0.0) > 0 if None in moments else np.argmax(np.array(moments)) != 2
    text += "a flat spin about the axis of the largest moment" if flat else "a pure spin about the present axis"
    drag = model.values().get("drag")
    if drag and ("drag" not in values or _is_clear(result, "drag")):
        span = quantity_text(1 / abs(drag), "s", (error := result.errors.get("drag")) and error / drag**2)
        return f"{text}, and meanwhile the momentum {'falls' if drag > 0 else 'rises'} by a factor of e in {span}."
    spin = None if getattr(model, "torques", ()) or getattr(model, "parts", ()) else _final_spin(result)
    return f"{text}, at about {np.degrees(spin):.3g} deg/s." if spin else f"{text}."


def _final_spin(result: Findings) -> float | None:
    """H over the largest moment, where the fit has both or their ratio."""
    values, given, gauge = result.values, result.model.values(), gauge_of(result)
    needed = [one for one in quantities(result) if one.interest == INERTIA or one.name in ("H", "w0")]
    if any(result.errors[name] is None for one in needed for name in one.components):
        return None
    if {"axis_max_x", "w0_x", "ratio_min"} <= values.keys():
        shares = zip((values["ratio_min"], values["ratio_mid"], 1.0), ("min", "mid", "max"), strict=True)
        return float(np.linalg.norm([ratio * np.dot(values[f"axis_{name}"], values["w0"]) for ratio, name in shares]))
    moments = [given.get(name) for name in (("A", "A", "C") if "A" in given else ("I1", "I2", "I3"))]
    if None in moments or (gauge and "ratio_min" not in values):
        return None
    if given.get("H") is None:
        return float(np.linalg.norm(np.multiply(np.array(moments), given["w0"])) / np.max(np.array(moments)))
    return float(given["H"] / np.max(np.array(moments)))


def _inertia(result: Findings) -> str:
    errors = result.errors
    if moments := [name for name in ("I1", "I2", "I3", "A", "C") if errors.get(name) is not None]:
        return f"The fit puts the inertia at {_listed([_stated(result, name) for name in moments])}."
    if "ratio_min" not in errors or "ratio_mid" not in errors:
        ratio = errors.get("inertia_ratio")
        return f"The axial moment is {_amount(result, 'inertia_ratio')} of the transverse one." if ratio else ""
    if errors["ratio_min"] is None and errors["ratio_mid"] is None:
        estimated = {"I1", "I2", "I3", "ratio_min", "inertia_xx"} & set(result.linearisation.names)
        return "The record does not determine the ratios of the principal moments." if estimated else ""
    ratios = [
        "?" if errors[name] is None else "({} ± {})".format(*with_error(result.values[name], errors[name]))
        for name in ("ratio_min", "ratio_mid")
    ]
    scale = "; the record does not give their size" if gauge_of(result) else ""
    laws = [name for name in ("beta", "gamma") if result.model.values().get(name) is not None]
    laws = laws[:1] + [name for name in ("dipole", "magnetic_tensor") if name in _of_torques(result)]
    scale += f", and {_listed(laws)} need{'s' * (len(laws) == 1)} it: set one moment" if scale and laws else ""
    return f"The principal moments are in the ratio {' : '.join(ratios)} : 1{scale}."
