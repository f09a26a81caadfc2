"""The guides of the presets, where they differ from any craft's."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
from jax import Array

from rbfit.guides.bodies.body import BodyGuide
from rbfit.guides.bodies.starts.rates import inertia_values
from rbfit.guides.drift.rates.survey import survey
from rbfit.guides.drift.starts import line_start
from rbfit.models.base import Channels, Start
from rbfit.models.bodies.dissipative import DissipativeBody
from rbfit.models.bodies.gravity_gradient import GravityGradientBody
from rbfit.models.bodies.rigid import RigidBody
from rbfit.models.bodies.spring_damper import SpringDamperBody
from rbfit.models.dissipation import both_laws, loss_start
from rbfit.models.inertia import MOMENTS
from rbfit.models.parameters import Free, Value, is_fixed
from rbfit.models.torques.base import AirDrag
from rbfit.numerics.elliptic import middle_axis
from rbfit.numerics.smooth import dot, matvec

_STEADY = 0.03  # the scatter of the rates, over the spin


class RigidGuide(BodyGuide[RigidBody]):
    def contenders(self, channels: Collection[str]) -> dict[str, RigidBody]:
        found, body = super().contenders(channels), self.model
        if found and not body.torques and body.drag is None:
            found["rigid + air-drag"] = body.filled({"torques": (AirDrag(),)})
        return found

    def pooled_starts(self, records: Sequence[tuple[np.ndarray, Channels]]) -> list[dict[str, Value]] | None:
        """For passes of a nearly steady spin: most show no inertia, and a bias shows only between different spins."""
        body = self.model
        if (
            body.parts
            or body.torques
            or any(channels.keys() & {"torque", "wheel_momentum"} or "rates" not in channels for _, channels in records)
        ):
            return None
        rates = [channels["rates"][np.isfinite(channels["rates"]).all(axis=1)] for _, channels in records]
        if not all(len(one) and one.std(axis=0).max() < _STEADY * np.linalg.norm(one.mean(axis=0)) for one in rates):
            return None
        pause = 100 * max(time[-1] for time, _ in records)
        joined = np.concatenate([time + number * pause for number, (time, _) in enumerate(records)])
        seen = survey(joined, np.concatenate([channels["rates"] for _, channels in records]))
        if not seen.followed:
            return None
        bias = body.bias if is_fixed(body.bias) else np.zeros(3)
        if isinstance(body.bias, Free) and seen.bias is not None:
            bias = seen.bias
        shared = inertia_values(body.numeric(), seen.tensor) | {"drag": 0.0, "bias": bias}
        return [shared | {"w0": one[:3].mean(axis=0) - bias} for one in rates]

    def critical_combination(self) -> Array | None:
        """The distance from the separatrix, (H² − 2T·I_mid) / H². The period goes with its logarithm."""
        body = self.model
        if body.inertia is not None or body.parts:
            return None
        moments = body.moments()
        momenta = moments * matvec(body.principal_axes().T, body.initial_rates())
        return dot(momenta**2, 1 - moments[middle_axis(moments)] / moments) / dot(momenta, momenta)


class DissipativeGuide(BodyGuide[DissipativeBody]):
    def contenders(self, channels: Collection[str]) -> dict[str, DissipativeBody]:
        return both_laws(self.model) if self.resolves(channels) else {}

    def completed(self, hub: Start, time: np.ndarray, channels: Channels) -> Iterator[Start]:
        moments = np.array([hub.values[name] for name in MOMENTS])
        if self.resolves(channels):
            rates = [0.3 / max(time[-1], 1e-300)]
        else:
            rates = [rate for _, rate in line_start(self.model, time, channels, 1 if self.model.beta is None else 3)]
        for rate in rates:
            yield Start(hub.values | loss_start(moments, hub.values["H"], rate), hub.horizon)


class SpringDamperGuide(BodyGuide[SpringDamperBody]):
    def contenders(self, channels: Collection[str]) -> dict[str, SpringDamperBody]:
        body = self.model
        placed = is_fixed(body.mass) and (is_fixed(body.arm) or is_fixed(body.position))
        return super().contenders(channels) if placed else {}


class GravityGradientGuide(BodyGuide[GravityGradientBody]):
    def contenders(self, channels: Collection[str]) -> dict[str, GravityGradientBody]:
        return super().contenders(channels) if is_fixed(self.model.r0) and is_fixed(self.model.v0) else {}
