"""A point mass under a central force."""

from rbfit.models.guide import guide_for
from rbfit.models.orbits.guides import IsoelasticGuide, KeplerGuide
from rbfit.models.orbits.point_mass import Isoelastic, Kepler

guide_for.register(Kepler, KeplerGuide)
guide_for.register(Isoelastic, IsoelasticGuide)
