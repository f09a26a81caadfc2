"""The guides of the models in `models/drift`."""

from rbfit.guides.drift.averaged import AveragedGuide
from rbfit.guides.drift.craft import CraftGuide
from rbfit.guides.drift.laws import EnergySinkGuide, LawGuide, ResonantGuide, RimrottGuide, SuperposedGuide
from rbfit.guides.drift.spin_down import SpinDownGuide
from rbfit.models.drift.averaged import AveragedBody
from rbfit.models.drift.craft import AveragedCraft
from rbfit.models.drift.laws import DriftLaw, EnergySink, Rimrott
from rbfit.models.drift.resonant import Resonant
from rbfit.models.drift.spin_down import SpinDown
from rbfit.models.drift.superposed import Superposed

GUIDES = {
    AveragedBody: AveragedGuide,
    AveragedCraft: CraftGuide,
    DriftLaw: LawGuide,
    EnergySink: EnergySinkGuide,
    Resonant: ResonantGuide,
    Rimrott: RimrottGuide,
    SpinDown: SpinDownGuide,
    Superposed: SuperposedGuide,
}
