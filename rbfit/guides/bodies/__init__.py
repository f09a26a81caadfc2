"""The guides of the models in `models/bodies`."""

from rbfit.guides.bodies.body import BodyGuide
from rbfit.guides.bodies.flight import FlightGuide
from rbfit.guides.bodies.presets import DissipativeGuide, GravityGradientGuide, RigidGuide, SpringDamperGuide
from rbfit.models.bodies.body import Body
from rbfit.models.bodies.dissipative import DissipativeBody
from rbfit.models.bodies.free_flight import FreeFlight
from rbfit.models.bodies.gravity_gradient import GravityGradientBody
from rbfit.models.bodies.rigid import RigidBody
from rbfit.models.bodies.spring_damper import SpringDamperBody

GUIDES = {
    Body: BodyGuide,
    RigidBody: RigidGuide,
    DissipativeBody: DissipativeGuide,
    SpringDamperBody: SpringDamperGuide,
    GravityGradientBody: GravityGradientGuide,
    FreeFlight: FlightGuide,
}
