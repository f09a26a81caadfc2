"""The guides of the models in `models/orbits`."""

from rbfit.guides.orbits.guides import IsoelasticGuide, KeplerGuide
from rbfit.models.orbits.point_mass import Isoelastic, Kepler

GUIDES = {Kepler: KeplerGuide, Isoelastic: IsoelasticGuide}
