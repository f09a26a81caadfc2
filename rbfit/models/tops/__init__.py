"""Symmetric tops, free and heavy."""

from rbfit.models.guide import guide_for
from rbfit.models.tops.guides import HeavyTopGuide, SymmetricTopGuide
from rbfit.models.tops.heavy import HeavyTop
from rbfit.models.tops.symmetric import SymmetricTop

guide_for.register(HeavyTop, HeavyTopGuide)
guide_for.register(SymmetricTop, SymmetricTopGuide)
