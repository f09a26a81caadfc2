"""The guides of the models in `models/tops`."""

from rbfit.guides.tops.guides import HeavyTopGuide, SymmetricTopGuide
from rbfit.models.tops.heavy import HeavyTop
from rbfit.models.tops.symmetric import SymmetricTop

GUIDES = {HeavyTop: HeavyTopGuide, SymmetricTop: SymmetricTopGuide}
