"""The guide of the averaged body."""

from collections.abc import Collection, Iterator

import numpy as np

from rbfit.errors import InputError
from rbfit.guides.drift.slow import SlowGuide
from rbfit.guides.drift.starts import angle_of_total_rate, first_angle, line_start, weighted_line
from rbfit.guides.terms import LeftOut, gyro_terms
from rbfit.models.base import Channels, Gauge, Start
from rbfit.models.dissipation import both_laws, loss_start
from rbfit.models.drift.averaged import AveragedBody
from rbfit.models.inertia import MOMENTS
from rbfit.models.parameters import Free, Tied, Value, is_fixed

_ASYMMETRIES = (0.002, 0.01, 0.03, 0.07, 0.15, 0.3, 0.5)
_LINGERINGS = 3.0  # e-folds of the unstable spin about the middle axis
_WITH_MOMENTUM = frozenset({"spin_rate", "momentum"})


class AveragedGuide(SlowGuide[AveragedBody]):
    reduced = frozenset({"nutation", "energy"})
    internal = SlowGuide.internal | {"crossing_delay"}
    conventions = ("azimuth0",)

    @property
    def fits(self) -> frozenset[str]:
        return super().fits | _WITH_MOMENTUM

    def fitted_channels(self, channels: Collection[str]) -> frozenset[str]:
        """The spin rate counts in a whole history of the slow state, which also has the angle and the momentum."""
        whole = {"nutation", "momentum"} <= set(channels)
        return super().fitted_channels(channels) - (frozenset() if whole else _WITH_MOMENTUM)

    def known_moments(self) -> np.ndarray:
        model = self.model.numeric()
        return np.array([getattr(model, name) or np.nan for name in MOMENTS])

    def for_record(self, time: np.ndarray, channels: Channels) -> AveragedBody:
        model = super().for_record(time, channels)
        drag = _drag_beside(time, channels) if model.drag is None and "momentum" not in channels else None
        return model.filled({"drag": Free(drag[0], prior=drag)}) if drag else model

    def for_passes(self, time: np.ndarray, channels: Channels) -> AveragedBody:
        model, (shape, seen, _) = super().for_passes(time, channels), self.outline(time, channels)
        if model.spin_exponent is not None and model.reference_spin is None:
            model = model.filled({"reference_spin": float(f"{seen.momentum[0] / shape.moments[2]:.2g}")})
        if model.azimuth0 is None:  # a polhode about axis 2 never passes between 1 and 3
            model = model.filled({"azimuth0": np.pi / 2 if shape.pole == 1 else 0.0})
        # The last wobble before the separatrix takes a time that depends on its phase, which no average knows.
        high, middle, low = np.sort(1 / shape.moments)[::-1]
        crosses = seen.lost[0] < (high - middle) / (high - low) < seen.lost[-1] - 5 * seen.error[-1]
        if model.crossing_delay is None and crosses:
            lingering = 1 / (seen.momentum[-1] * np.sqrt((high - middle) * (middle - low)))
            model = model.filled({"crossing_delay": Free(prior=(0.0, _LINGERINGS * lingering))})
        return model

    def placed(self, moments: np.ndarray, momentum: float, lost: float) -> dict[str, Value]:
        inverse = 1 / moments
        to_lost = (inverse.max() - inverse) / np.ptp(inverse)
        reaches = (to_lost[:2] - lost) * (to_lost[2] - lost) <= 0
        across = int(reaches[1] and not reaches[0])
        sine_squared = (lost - to_lost[2]) / ((to_lost[across] - to_lost[2]) or 1e-300)
        nu0 = float(np.arcsin(np.sqrt(np.clip(sine_squared, 1e-14, 1 - 1e-12))))
        w0 = momentum * (np.sin(nu0) * np.eye(3)[across] + [0.0, 0.0, np.cos(nu0)]) / moments
        return {"H": momentum, "nu0": nu0, "w0": w0, "azimuth0": across * np.pi / 2, "crossing_delay": 0.0}

    def contenders(self, channels: Collection[str]) -> dict[str, AveragedBody]:
        return both_laws(self.model)

    def gauge(self, channels: Collection[str]) -> Gauge | None:
        """Rates leave the scale open. With nothing known of the body, an angle shows only a rate and the asymmetry."""
        model, hidden = self.model, frozenset({*MOMENTS, "H", "gamma", "beta"})
        if {"energy", "momentum"} & set(channels) or any(is_fixed(law) for law in (model.gamma, model.beta) if law):
            return None
        mentioned = [value for name in (*MOMENTS, "H") if (value := getattr(model, name)) is not None]
        if "rates" in channels:
            if model.I3 is None and all(
                isinstance(value, Tied) or (model.without_gyro and isinstance(value, Free)) for value in mentioned
            ):
                return Gauge({"I3": 1.0}, hidden)
            return None
        if "total_rate" in channels and not mentioned:
            return Gauge({"I3": 1.0}, hidden)
        return None if mentioned or model.w0 is not None else Gauge({"I1": 1.0, "H": 1.0}, hidden)

    def left_out(self, varied: Collection[str], channels: Collection[str], spin: float, span: float) -> LeftOut:
        """Not a drift of the bias, which would take the blame for any law that is slightly off."""
        if self.model.without_gyro:
            return LeftOut()
        return LeftOut([term for term in gyro_terms(self.model, spin, span) if term.parameter == "scale"], spin)

    def doubts(self, time: np.ndarray, channels: Channels) -> list[tuple[str, str]]:
        doubts, (first, second, third) = super().doubts(time, channels), self.known_moments()
        if self.by_rates(channels) and (first - third) * (second - third) < 0:
            message = "I3 is the middle moment, but the nutation and the time constant refer to axis 3. Number the "
            doubts.append(("check_input", message + "moments so that I3 is about the spin axis, on any gyro axis."))
        return doubts

    def alternatives(self, free: Collection[str]) -> list[dict[str, Value]]:
        """The angle shows how far apart I1 and I2 are, but hardly which is the larger."""
        unknown = set(free) & set(MOMENTS)
        if unknown not in ({"I1"}, {"I2"}) or self.model.axes is not None:
            return []
        name, other = ("I1", self.model.I2) if "I1" in unknown else ("I2", self.model.I1)
        own_gap, other_gap = 1 / getattr(self.model, name) - 1 / self.model.I3, 1 / other - 1 / self.model.I3
        mirrored = 1 / self.model.I3 + other_gap**2 / own_gap if own_gap else 0.0
        if mirrored <= 0:
            return []
        law = "gamma" if self.model.beta is None else "beta"
        alternative = self.model.filled({name: 1 / mirrored})
        if law not in free or not (rate := float(alternative.derived()["rate"])):
            return [{name: 1 / mirrored}]
        return [{name: 1 / mirrored, law: getattr(self.model, law) * abs(float(self.model.derived()["rate"]) / rate)}]

    def remedy(self, undetermined: Collection[str], channels: Collection[str]) -> str:
        if "rates" in channels:
            return self.rates_remedy(undetermined, "I1, I2 and I3")
        if "momentum" in channels:
            return "The transverse moments show only over a wide change of the angle. Set them, or fit the raw rates."
        if all(name not in undetermined for name in (*MOMENTS, "asymmetry", "nu0")) and "H" in undetermined:
            return "An angle history shows only the drift rate. Set H, which is I3 times the spin rate over cos(nu)."
        return (
            "An angle history shows only the drift rate, and the asymmetry if it nears a flat spin. Set the moments "
            "and H, or fit the raw rates."
        )

    def rate_starts(self, time: np.ndarray, channels: Channels) -> Iterator[Start]:
        """The energy of each pass, against the loss that its own samples imply, is a straight line."""
        outline = self.outline(time, channels)
        seen, moments, momentum = outline.history, outline.shape.moments, outline.values["H"]
        lines = {"gamma": seen.loss(seen.growth), "beta": seen.loss(seen.weighted_growth)}
        odds = min(lines.values())[1]
        slight = loss_start(moments, momentum, 1e-4 / max(time[-1], 1e-300))  # where none is seen, or a rise
        laws = {law: strength if strength > 0 else slight[law] for law, (_, _, strength) in lines.items()}
        if self.model.H is None and np.isnan(self.known_moments()).all():  # a known coefficient then sets the scale
            scale = laws["gamma"] / self.model.gamma if self.model.gamma else (self.model.beta or 0) / laws["beta"]
            moments, momentum = moments * (scale or 1.0), momentum * (scale or 1.0)
        placed = self.placed(moments, momentum, 1 / (1 + np.exp(-np.clip(odds, -30, 30))))
        yield Start(outline.values | dict(zip(MOMENTS, moments, strict=True)) | placed | laws)

    def measured_angle(self, channels: Channels) -> np.ndarray:
        if "nutation" in channels:
            return channels["nutation"]
        if "total_rate" not in channels:
            raise InputError("averaged needs a nutation angle or body rates; name the columns with --column.")
        return self._by_total_rate(channels)[0]

    def _by_total_rate(self, channels: Channels) -> tuple[np.ndarray, float, float]:
        first, second, third = self.known_moments()
        return angle_of_total_rate(channels["total_rate"], third * np.mean(1 / np.array([first, second])))

    def angle_starts(self, time: np.ndarray, channels: Channels) -> Iterator[list[Start]]:
        angle = self.measured_angle(channels)
        # Beyond the separatrix the angle no longer follows an axisymmetric law, so also try the early part alone.
        parts = [slice(None), *(slice(max(3, len(time) // share)) for share in (2, 5))]
        power = 1 if self.model.beta is None else 3
        rates = [
            next(line_start(self.model, time[p], {"nutation": angle[p]}, power))[1]
            for p in parts
            if np.isfinite(angle[p]).any()
        ]
        nu0, shown = first_angle(angle), _shown(time, channels) if "momentum" in channels else {}
        if "nutation" not in channels:
            _, spin, ratio = self._by_total_rate(channels)
            shown = {"A/C": 1 / ratio, "I3": (third := self.model.I3 or 1.0), "H": spin * third}
        for scatter in ((1.0,), (0.7, 1.4)):
            yield [
                self._start(nu0, rate * factor, asymmetry, shown)
                for rate in rates
                for factor in scatter
                for asymmetry in _ASYMMETRIES
            ]

    def _start(self, nu0: float, rate: float, asymmetry: float, shown: dict[str, float]) -> Start:
        model = self.model
        shape = np.array([1.0, 1.0, shown.get("A/C", 2.0 if rate > 0 else 0.7)])  # inverse moments
        shape[1] += asymmetry * (shape[2] - 1)
        known = np.array([getattr(model, name) or shown.get(name, np.nan) for name in MOMENTS])
        given = np.isfinite(known)
        moments = np.where(given, known, (np.mean((known * shape)[given]) if given.any() else 1.0) / shape)
        spin = moments[2] if model.w0 is None else float(np.linalg.norm(moments * model.w0))
        momentum = model.H or shown.get("H", spin)
        w0 = momentum * np.array([np.sin(nu0), 0.0, np.cos(nu0)]) / moments
        values = {"nu0": nu0, "H": momentum, "w0": w0, "drag": shown.get("drag", 0.0)}
        return Start(dict(zip(MOMENTS, moments, strict=True)) | values | loss_start(moments, momentum, rate))


def _drag_beside(time: np.ndarray, channels: Channels) -> tuple[float, float] | None:
    """The drag and its error, if a spin rate beside the angle clearly shows one. H goes with ω₃ / cos ν."""
    if not {"nutation", "spin_rate"} <= set(channels):
        return None
    cosine, spin = np.abs(np.cos(channels["nutation"])), np.abs(channels["spin_rate"])
    rows = (cosine > 0.5) & (spin > 0)
    if len(np.unique(time[rows])) < 5:
        return None
    (slope, _), covariance = np.polyfit(time[rows], np.log(spin[rows] / cosine[rows]), 1, cov=True)
    error = np.sqrt(covariance[0, 0]) + 1e-9 * abs(slope)
    return (-slope, error) if abs(slope) > max(6 * error, 0.005 / np.ptp(time[rows])) else None


def _shown(time: np.ndarray, channels: Channels) -> dict[str, float]:
    """What a whole history shows of the body, were it axisymmetric."""
    columns = {name: channels[name] for name in ("nutation", "momentum", "spin_rate", "energy") if name in channels}
    rows = np.isfinite(list(columns.values())).all(axis=0) & (columns["momentum"] > 0)
    if not rows.any():
        return {}
    momentum, cosine = columns["momentum"][rows], np.cos(columns["nutation"][rows])
    level, slope = weighted_line(time[rows], np.log(momentum), momentum)
    shown = {"H": float(np.exp(level)), "drag": -float(slope)}
    if "spin_rate" in columns and (pace := abs(cosine @ (columns["spin_rate"][rows] / momentum))) > 0:
        shown["I3"] = cosine @ cosine / pace
        if "energy" in columns:
            across, sine = 2 * columns["energy"][rows] / momentum**2 * shown["I3"] - cosine**2, 1 - cosine**2
            if 0 < across @ sine < 2 * sine @ sine:
                shown["A/C"] = sine @ sine / (across @ sine)
    return shown
