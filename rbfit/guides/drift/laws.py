"""Guides of the drift laws."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import ClassVar, TypeVar

import numpy as np

from rbfit.errors import InputError
from rbfit.guides.drift.floor import floor_of, may_reach_floor
from rbfit.guides.drift.slow import SlowGuide
from rbfit.guides.drift.starts import (
    acute_tangent,
    body_start,
    first_angle,
    line_start,
    measured_angle,
    straightened,
    weighted_line,
)
from rbfit.models.base import Channels, Gauge, Start
from rbfit.models.drift.laws import BODY, DriftLaw, EnergySink, Rimrott, ViscousLaw
from rbfit.models.drift.resonant import Resonant
from rbfit.models.drift.superposed import RATES, TERMS, Superposed
from rbfit.models.parameters import Free, Value, is_fixed, number_of

Law = TypeVar("Law", bound=DriftLaw)
Viscous = TypeVar("Viscous", bound=ViscousLaw)

_DETUNINGS = np.concatenate([[0.3, 0.6, 0.8, 0.9], np.geomspace(1.0, 8.0, 40)])
_DAMPING_RATIOS = np.geomspace(0.02, 2.0, 9)
_MOST_SAMPLES = 400
_NEARLY_SYMMETRIC = 0.15
_SPIN_ALONE = (
    "The record has no nutation angle. This fit infers one by taking the change of the spin rate for a growing or "
    "shrinking wobble, and a torque that slows the spin looks the same. Fit the spin alone with --model spin-down, or "
    "add the angle or the body rates."
)


class LawGuide(SlowGuide[Law]):
    reduced = frozenset({"nutation", "spin_rate", "precession_rate"})

    def known_moments(self) -> np.ndarray:
        return np.array([number_of(value) or np.nan for value in (self.model.A, self.model.A, self.model.C)])

    def for_record(self, time: np.ndarray, channels: Channels) -> Law:
        if (moments := self.model.concrete("A", "C")) and moments[0] == moments[1]:
            raise InputError("with A = C the body is a sphere and cannot drift; check A and C.")
        return super().for_record(time, channels)

    def gauge(self, channels: Collection[str]) -> Gauge | None:
        if set(channels) <= {"nutation"} or any(self.model.values().get(name) is not None for name in (*BODY, "beta")):
            return None
        return Gauge(
            {"C" if {"spin_rate", "total_rate", "rates"} & set(channels) else "A": 1.0},
            frozenset({*BODY, "beta", "gamma"}),
        )

    def rate_starts(self, time: np.ndarray, channels: Channels) -> Iterator[Start | list[Start]]:
        body, times, angle = self._from_rates(time, channels)
        law = type(self)(self.model.filled(body))
        # This history is clean, so the fallbacks for a noisy angle would only cost time.
        first = next(iter(law.angle_starts(times, {"nutation": angle})))
        if isinstance(first, Start):
            yield Start(self._scaled(first.values | body))
        else:
            yield [Start(self._scaled(start.values | body)) for start in first]

    def placed(self, moments: np.ndarray, momentum: float, lost: float) -> dict[str, Value]:
        near = (lost if moments[0] > moments[2] else 1 - lost) / (1 - abs(self.model.asymmetry or 0.0) / 2)
        return {"H": momentum, "nu0": float(np.arcsin(np.sqrt(np.clip(near, 1e-14, 0.9999))))}

    def _from_rates(self, time: np.ndarray, channels: Channels) -> tuple[dict[str, Value], np.ndarray, np.ndarray]:
        """The body, and the history of its angle."""
        outline = self.outline(time, channels)
        seen, inverse = outline.history, 1 / outline.shape.moments
        A, C = 2 / (inverse[0] + inverse[1]), 1 / inverse[2]
        asymmetry = np.clip((inverse[1] - inverse[0]) / np.ptp(inverse), -0.9, 0.9)
        near = (seen.lost if A > C else seen.left) / (seen.lost + seen.left)
        angle = np.arcsin(np.sqrt(np.minimum(near / (1 - abs(asymmetry) / 2), 0.9999)))
        clear = seen.lost * seen.left >= min(9.0, np.max(seen.lost * seen.left / seen.error**2) / 2) * seen.error**2
        return outline.values | {"A": A, "C": C, "asymmetry": asymmetry}, seen.time[clear], angle[clear]

    def _scaled(self, values: dict[str, Value]) -> dict[str, Value]:
        """Where only beta is known, it sets the scale of the inertia, with which it grows for a given rate."""
        beta = getattr(self.model, "beta", None)
        if not beta or not values.get("beta") or any(getattr(self.model, name) is not None for name in BODY):
            return values
        return values | {name: values[name] * beta / values["beta"] for name in BODY}

    def doubts(self, time: np.ndarray, channels: Channels) -> list[tuple[str, str]]:
        doubts = super().doubts(time, channels)
        if "spin_rate" in channels and not {"nutation", "precession_rate"} & set(channels):
            doubts.append(("check_input", _SPIN_ALONE))
        if self.by_rates(channels) and (asymmetry := abs(self.model.numeric().asymmetry or 0.0)) > _NEARLY_SYMMETRIC:
            message = (
                f"This law is for a body with two equal moments, and this one has an asymmetry of {asymmetry:.2g}. "
            )
            doubts.append(("missing_term", message + "The drift is only approximate; --model averaged has it exactly."))
        return doubts

    def remedy(self, undetermined: Collection[str], channels: Collection[str]) -> str:
        if "rates" in channels:
            return self.rates_remedy(undetermined, "A and C")
        if set(undetermined) & {*BODY, "beta"}:
            if {"spin_rate", "precession_rate"} <= set(channels):
                return "Angles and rates leave the scale of the inertia open. Set one of A, C and H."
            return (
                "The angle history determines only the drift rate. Set three of beta, A, C and H, or set one of A, C "
                "and H and add spin-rate and precession-rate columns."
            )
        return "Use a record over which the angle changes by much more than its noise."


class LineGuide(LawGuide[Law]):
    """For dν/dt = k sin ν cosⁿν, whose integral is a straight line in time."""

    cosine_power: ClassVar[int]

    def angle_starts(self, time: np.ndarray, channels: Channels) -> Iterator[Start]:
        for nu0, rate in line_start(self.model, time, channels, self.cosine_power):
            yield Start(body_start(self.model, time, channels, nu0, rate))

    def first_starts(self, time: np.ndarray, channels: Channels) -> Mapping[str, np.ndarray | float] | None:
        model = self.model
        if channels.keys() & self.fitted_channels(channels) != {"nutation"} or model.noise_floor is not None:
            return None
        known = sum(getattr(model, name) is not None for name in BODY)
        if known < 3 and (known or getattr(model, "beta", None) is not None):
            return None
        nu0, rate = straightened(time, channels["nutation"], self.cosine_power)
        # A floor takes one more parameter. `for_record` has seen to that for the first record.
        for record in np.flatnonzero(may_reach_floor(channels["nutation"])) if len(time) > 1 else ():
            if floor_of(channels["nutation"][record]):
                nu0[record] = np.nan
        values: dict[str, np.ndarray | float] = {"nu0": nu0, "rate": rate, "drag": 0.0}
        if known and isinstance(model, ViscousLaw):
            values["beta"] = np.abs(rate / (model.rate_per_beta() or 1.0))
        return values


class ViscousGuide(LawGuide[Viscous]):
    def doubts(self, time: np.ndarray, channels: Channels) -> list[tuple[str, str]]:
        doubts = super().doubts(time, channels)
        if self.model.beta != 0 or not self.model.has_body():
            return doubts
        shape, end = ("A > C", 90) if self.model.A > self.model.C else ("A < C", 0)
        message = f"With {shape} the angle can only drift towards {end} degrees, and this one does not. "
        return [*doubts, ("check_input", message + "Check that A is the transverse moment and C the axial one.")]

    def alternatives(self, free: Collection[str]) -> list[dict[str, Value]]:
        """(A−C)/A³ peaks at A = 1.5 C, so each lower value belongs to two prolate bodies."""
        if self.model.beta is None or set(free) & {*BODY, "beta"} != {"A"} or self.model.A <= self.model.C:
            return []
        A, C = self.model.A, self.model.C  # the other positive root of the cubic, after dividing out this one
        return [{"A": A * (np.sqrt(1 + 4 * C / (A - C)) - 1) / 2}]


class RimrottGuide(LineGuide[Rimrott], ViscousGuide[Rimrott]):
    cosine_power = 3


class EnergySinkGuide(LineGuide[EnergySink]):
    cosine_power = 1


class ResonantGuide(ViscousGuide[Resonant]):
    def alternatives(self, free: Collection[str]) -> list[dict[str, Value]]:
        return [] if self.model.omega_n is not None else super().alternatives(free)

    def remedy(self, undetermined: Collection[str], channels: Collection[str]) -> str:
        if {"zeta", "detuning", "omega_n"} & set(undetermined):
            return "The record shows no passage through resonance. Set zeta and omega_n, or fit rimrott."
        return super().remedy(undetermined, channels)

    def angle_starts(self, time: np.ndarray, channels: Channels) -> Iterator[list[Start]]:
        """The law integrates to a straight line in time; try a grid of resonances for the straightest."""
        angle = measured_angle(self.model, channels)
        rows = np.flatnonzero(np.isfinite(angle))
        rows = rows[:: 1 + len(rows) // _MOST_SAMPLES]
        tangent, _ = acute_tangent(angle[rows])
        cos_squared = 1 / (1 + tangent**2)
        detunings, zetas = np.meshgrid(_DETUNINGS, _DAMPING_RATIOS if self.model.zeta is None else self.model.zeta)
        detunings, zetas = detunings.ravel(), zetas.ravel()
        second, fourth = ((4 * zetas**2 - 2) * detunings**2)[:, None], detunings[:, None] ** 4
        line = (1 + second) * np.log(tangent) + tangent**2 / 2 + fourth * np.log(tangent**2 * cos_squared) / 2
        weight = (tangent * cos_squared**2 / (1 + second * cos_squared + fourth * cos_squared**2)) ** 2
        intercepts, rates = weighted_line(time[rows], line, weight)
        miss = np.sum(weight * (line - intercepts[:, None] - rates[:, None] * time[rows]) ** 2, axis=1)
        order = np.argsort(miss)
        for chosen in (order[:4], order[4:60:8]):
            family = []
            for index in chosen:
                values = body_start(self.model, time, channels, first_angle(angle), rates[index])
                nutation = abs(1 / values["C"] - 1 / values["A"]) * values["H"]
                if self.model.omega_n is not None and self.model.H is None:
                    values["H"] *= self.model.omega_n * detunings[index] / nutation
                resonance = {"zeta": zetas[index], "detuning": detunings[index], "omega_n": nutation / detunings[index]}
                family.append(Start(values | resonance))
            yield family


class SuperposedGuide(LawGuide[Superposed]):
    spans = {**SlowGuide.spans, **{f"share_{term}": 0.5 for term in TERMS}}

    def for_record(self, time: np.ndarray, channels: Channels) -> Superposed:
        """Bound the unknown rates to the sign of a known one, or else of the data's drift."""
        model = self.model
        sign = next(filter(None, (number_of(getattr(model, name)) for name in RATES)), None)
        if sign is None and self.by_rates(channels):
            body = type(self)(model.numeric())._from_rates(time, channels)[0]
            sign = body["A"] - body["C"]
        elif sign is None:
            sign = next(line_start(model.numeric(), time, channels, 1))[1]
        changes: dict[str, Value] = {"duration": float(time[-1])}
        for name in RATES:
            if (value := getattr(model, name)) is None and name != "rate_sink":
                value = Free()
            if isinstance(value, Free):
                lower, upper = value.bounds()
                lower, upper = (np.maximum(lower, 0.0), upper) if sign >= 0 else (lower, np.minimum(upper, 0.0))
                changes[name] = replace(value, lower=lower, upper=upper)
        return super().for_record(time, channels).filled(changes)

    def remedy(self, undetermined: Collection[str], channels: Collection[str]) -> str:
        if "rate_sink" in undetermined:
            return "The energy sink is the sum of the viscous and the harmonic term. Set one of the three to 0."
        if any(name.startswith(("rate_", "share_")) for name in undetermined):
            return "The terms differ only over a wide range of angles. Use a longer record, or set some rates to 0."
        return super().remedy(undetermined, channels)

    def angle_starts(self, time: np.ndarray, channels: Channels) -> Iterator[list[Start]]:
        unknown = [name for name in RATES if not is_fixed(getattr(self.model, name))]
        family = []
        for power, leading in ((3, "rate_viscous"), (1, "rate_hysteretic"), (1, "rate_harmonic")):
            nu0, rate = next(line_start(self.model, time, channels, power))
            values = body_start(self.model, time, channels, nu0, rate)
            family.append(Start(values | {name: rate * (1.0 if name == leading else 0.05) for name in RATES}))
            family.append(Start(values | dict.fromkeys(RATES, rate / max(len(unknown) - 1, 1))))
        yield family
