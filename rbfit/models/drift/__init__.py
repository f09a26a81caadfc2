"""Slow models, whose cost does not depend on the spin rate."""

from rbfit.models.drift.averaged import AveragedBody
from rbfit.models.drift.guides.averaged import AveragedGuide
from rbfit.models.drift.guides.laws import EnergySinkGuide, LawGuide, ResonantGuide, RimrottGuide, SuperposedGuide
from rbfit.models.drift.guides.spin_down import SpinDownGuide
from rbfit.models.drift.laws import DriftLaw, EnergySink, Rimrott
from rbfit.models.drift.resonant import Resonant
from rbfit.models.drift.spin_down import SpinDown
from rbfit.models.drift.superposed import Superposed
from rbfit.models.guide import guide_for

guide_for.register(AveragedBody, AveragedGuide)
guide_for.register(DriftLaw, LawGuide)
guide_for.register(EnergySink, EnergySinkGuide)
guide_for.register(Resonant, ResonantGuide)
guide_for.register(Rimrott, RimrottGuide)
guide_for.register(SpinDown, SpinDownGuide)
guide_for.register(Superposed, SuperposedGuide)
