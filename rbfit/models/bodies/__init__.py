"""A craft that turns at its real spin rate, and its presets."""

from rbfit.models.bodies.body import Body
from rbfit.models.bodies.dissipative import DissipativeBody
from rbfit.models.bodies.free_flight import FreeFlight
from rbfit.models.bodies.gravity_gradient import GravityGradientBody
from rbfit.models.bodies.guides.body import BodyGuide
from rbfit.models.bodies.guides.flight import FlightGuide
from rbfit.models.bodies.guides.presets import DissipativeGuide, GravityGradientGuide, RigidGuide, SpringDamperGuide
from rbfit.models.bodies.rigid import RigidBody
from rbfit.models.bodies.spring_damper import SpringDamperBody
from rbfit.models.guide import guide_for

guide_for.register(Body, BodyGuide)
guide_for.register(RigidBody, RigidGuide)
guide_for.register(DissipativeBody, DissipativeGuide)
guide_for.register(SpringDamperBody, SpringDamperGuide)
guide_for.register(GravityGradientBody, GravityGradientGuide)
guide_for.register(FreeFlight, FlightGuide)
