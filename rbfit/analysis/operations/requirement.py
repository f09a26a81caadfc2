"""`requirement`: the probability that a limit is met."""

import re
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.analysis.forecast import crossings
from rbfit.analysis.forecast.other_laws import dissipates
from rbfit.analysis.forecast.subject import Subject
from rbfit.analysis.forecast.threshold import law_factors
from rbfit.analysis.mechanics.nutation import exponent_spread, nutation_rate
from rbfit.analysis.mechanics.stability import stability
from rbfit.compiling.programs import run
from rbfit.display.files import PathLike
from rbfit.display.text import paragraph, quantity_text, with_warnings
from rbfit.errors import InputError
from rbfit.models.base import Model
from rbfit.models.catalog import unknown_name
from rbfit.models.integration.solve import method_for
from rbfit.models.parameters import component_names
from rbfit.results.findings import LAW, NOISE
from rbfit.results.motion import Shapes, filled
from rbfit.results.result import Flag, Result, plain
from rbfit.results.student import checked_level
from rbfit.telemetry.times.window import seconds_of_date
from rbfit.units import parse_quantity

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BLOCK = 250  # draws in one call
_DRAWS, _SOLVED_DRAWS = 4000, 500  # the second where each takes a solver
_FURTHEST = 1e3  # times the fitted time, beyond which a draw counts as never
_REMEDIES = {
    NOISE: "the noise of the record. More samples would help, and `rbfit plan` says when",
    LAW: "the law of dissipation. Measure nearer to the angle or the spin in question",
}


@dataclass(frozen=True, eq=False, repr=False)
class Requirement:
    """How likely a quantity is to keep to its limit, in SI units.

    Attributes:
        met: whether `probability` reaches `level`.
        assured: the value that the quantity keeps to with the probability `level`. It is infinite for "never".
        shares: of the scatter, by source: "noise", "law", or a `Known` value. The one that decides comes first.
        draws: of the quantity.
    """

    quantity: str
    above: bool  # whether it must exceed the limit
    limit: float
    unit: str
    probability: float
    level: float
    met: bool
    assured: float
    shares: dict[str, float]
    draws: np.ndarray
    warnings: tuple[Flag, ...]

    def to_dict(self) -> dict[str, Any]:
        fields = {name: value for name, value in asdict(self).items() if name not in ("draws", "warnings")}
        return plain(fields | {"message": self.sentences()})

    def sentences(self) -> str:
        limit, least = quantity_text(self.limit, self.unit), 1 / len(self.draws)
        chance = f"{self.probability:.1%}"
        if self.shares and not least < self.probability < 1 - least:
            chance = f"over {1 - 3 * least:.1%}" if self.probability > 0.5 else f"under {3 * least:.1%}"
        said = f"{self.quantity} {'>' if self.above else '<'} {limit} holds with a probability of {chance}, so at "
        said += f"{100 * self.level:g}% the requirement is {'met' if self.met else 'NOT MET'}."
        if not self.shares:
            return said + " Nothing is uncertain: give a value its error, as in --set NAME=VALUE+-ERROR."
        if np.isfinite(self.assured):
            assured = quantity_text(float(f"{self.assured:.4g}"), self.unit)
            said += f" At that level it is at {'least' if self.above else 'most'} {assured}."
        source, share = next(iter(self.shares.items()))
        if not share:  # every draw gives the same, such as "never"
            return said
        cause = _REMEDIES.get(source, f"{source}. Measure that better")
        return f"{said} Of its uncertainty, {share:.0%} comes from {cause}."

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the probability against the limit, and save the figure if a path is given."""
        from rbfit.analysis.operations.figures import requirement_figure  # Matplotlib is slow to import
        from rbfit.display.figures import saved

        return saved(requirement_figure(self), path)

    def __repr__(self) -> str:
        return with_warnings([paragraph(self.sentences())], self.warnings)


class _Sampler(NamedTuple):
    about: Subject
    at: Callable[[np.ndarray], Any]  # from draws of the parameters
    by_law: np.ndarray  # draws of a factor on it
    noise_left: float = 1.0  # the share of the noise's error that those do not hold
    origin: float = 0.0
    is_solved: bool = False


def requirement(
    subject: Result | Model,
    limit: str,
    *,
    until: tuple[str, float] | None = None,
    spin: float | None = None,
    level: float = 0.95,
    record: int | None = None,
) -> Requirement:
    """The probability that a limit is met, over the parameters, the laws of dissipation and the `Known` values.

    It comes from draws, so it holds where an error bar is too wide for first order.

    Args:
        limit: such as "time_constant>20min" or "ratio_mid<0.95". With `until` it may be "time>20d" or
            "time>2027-03-01", for the time at which that value is reached.
        spin: in rad/s, for a `time_constant` at another spin than the record's.
        level: the probability from which the requirement counts as met.

    >>> import rbfit
    >>> craft = rbfit.EnergySink(nu0=0.1, rate=rbfit.Known(0.5, 0.1))
    >>> round(rbfit.requirement(craft, "time_constant>2s").probability, 1)
    0.5
    """
    found = re.fullmatch(r"\s*(\w+)\s*([<>])=?\s*(\S.*)", limit) if isinstance(limit, str) else None
    if found is None:
        raise InputError(
            f"a requirement is a quantity, < or >, and a limit, such as 'time>20d' in quotes; not {limit!r}."
        )
    name, above, about, level = found[1], found[2] == ">", Subject(subject, record, apart=True), checked_level(level)
    unit = "s" if name in ("time", "time_constant") else about.model.unit_of(name) or about.model.unit_of(name[:-2])
    if name == "time":
        bound = _seconds(found[3].strip(), about)
        quantity = _time(about, until, bound)
    else:
        last = about.arcs[-1][0]
        quantity = _at_spin(last, spin) if name == "time_constant" and spin is not None else _named(last, name)
        bound = parse_quantity(found[3], unit)
    draws, shares = _drawn(quantity)
    probability = float(np.mean(draws > bound if above else draws < bound))
    assured = float(np.quantile(draws, 1 - level if above else level, method="nearest"))
    met, doubts = probability >= level, tuple(about.doubts())
    return Requirement(name, above, bound, unit, probability, level, met, assured, shares, draws, doubts)


def _seconds(text: str, about: Subject) -> float:
    record = about.result.data[about.record] if about.result else None
    at = seconds_of_date(text, None if record is None else record.timeline)
    return parse_quantity(text, "s") if at is None or record is None else at - float(record.time[0]) + about.origin


def _undetermined(name: str) -> InputError:
    return InputError(f"the data does not determine {name}, so it has no probability. See the fit's warnings.")


def _time(about: Subject, until: tuple[str, float] | None, bound: float) -> _Sampler:
    if until is None:
        raise InputError("a limit on the time needs the event: give --until, such as nutation=50deg (until=).")
    name, value = crossings.checked_until(until, about.model)
    found = crossings.find(about, name, value, None if about.result else 4 * bound, {*about.uncertain, "drag"})
    arc, origin = about.arc_at(np.inf if found.time is None else found.time)
    error, from_noise = about.error(found.time or 0.0, found.gradient)
    if np.isnan(error) or about.has_arbitrary_scale(found.owner):
        raise _undetermined(f"when {name} gets there")
    laws = law_factors(about, found) if dissipates(about) else None
    by_law, held = laws or (np.ones(1), 0.0)
    within = max(bound - origin, (found.time or 0.0) - origin, 1e-9) * (2 if arc.frequency else 100)
    if found.time and found.time > origin:  # a grid out to a far limit would step over the event
        within = min(within, _FURTHEST * (found.time - origin))
    static = arc.shapes, name, len(arc.grid(within)) if arc.frequency else 33
    return _Sampler(
        arc,
        lambda points: run(_times, static, arc.template, points, np.array([value, within])),
        by_law,
        float(np.sqrt(max(1 - (held / (from_noise + 1e-300)) ** 2, 0.0)))
        if held < from_noise
        else 0.0
        if held
        else 1.0,
        origin,
        method_for(arc.model) != "closed form",
    )


def _times(static: tuple[Shapes, str, int], template: Model, points: Array, goal: Array) -> Array:
    shapes, name, samples = static
    return jax.vmap(
        lambda point: crossings.time_to(filled(template, point, shapes), name, goal[0], within=goal[1], samples=samples)
    )(points)


def _at_spin(about: Subject, spin: float) -> _Sampler:
    found = stability(about.result or about.given, spin)
    if (damping := next((one for one in found.damping if one.axis == 3), None)) is None:
        raise InputError(f"{about.model.label} has no time constant about axis 3 at this spin. See `rbfit stability`.")
    if damping.error is None and about.spread.size and damping.rate:
        raise _undetermined("the time constant")
    centre, width = exponent_spread(about, abs(found.spin))
    given = np.append(found.axes[2].direction, abs(found.spin))
    return _Sampler(
        about,
        lambda points: 1 / np.abs(run(_rates, about.shapes, about.template, points, given)),
        np.exp(centre + width * np.random.default_rng(2).normal(size=_DRAWS)),
    )


def _rates(shapes: Shapes, template: Model, points: Array, given: Array) -> Array:
    return jax.vmap(lambda point: nutation_rate(filled(template, point, shapes), given[:3], given[3]).rate)(points)


def _named(about: Subject, name: str) -> _Sampler:
    """A parameter or a derived quantity."""
    gradients = dict(zip(about.names, zip(about.point, np.eye(len(about.point)), strict=True), strict=True))
    for owner, (value, gradient) in about.derived().items():
        slopes = gradient.reshape(value.size, -1)
        gradients |= zip(component_names(owner, value.size), zip(value.flat, slopes, strict=True), strict=True)
    if name not in gradients:
        raise unknown_name("quantity in the requirement,", name, ["time", *gradients])
    value, gradient = gradients[name]
    if about.has_arbitrary_scale(name) or (np.isfinite(value) and np.isnan(about.error(value, gradient)[0])):
        raise _undetermined(name)
    between = about.result.budget(name).get(LAW, 0.0) if about.result and name in about.result.errors else 0.0
    return _Sampler(
        about,
        lambda points: run(_values, (about.shapes, name), about.template, points),
        np.exp(between / (abs(value) + between + 1e-300) * np.random.default_rng(2).normal(size=_DRAWS)),
    )


def _values(static: tuple[Shapes, str], template: Model, points: Array) -> Array:
    def one(point: Array) -> Array:
        model = filled(template, point, static[0])
        whole = {
            name: jnp.ravel(value) for name, value in (model.values() | model.derived()).items() if value is not None
        }
        return next(
            value[names.index(static[1])]
            for name, value in whole.items()
            if static[1] in (names := list(component_names(name, value.size)))
        )

    return jax.vmap(one)(points)


def _drawn(quantity: _Sampler) -> tuple[np.ndarray, dict[str, float]]:
    """The draws, and the share of each source in the scatter of their ranks."""
    about, random = quantity.about, np.random.default_rng(0)
    count = _SOLVED_DRAWS if quantity.is_solved else _DRAWS
    normal = random.normal(size=(count, len(about.sources)))
    points, valid = _parameters(about, normal * np.where(about.sources == NOISE, quantity.noise_left, 1.0), random)
    values = np.concatenate([quantity.at(block) for block in points.reshape(-1, _BLOCK, points.shape[1])])
    by_law = random.choice(quantity.by_law, count)
    draws, valid = quantity.origin + values * by_law, valid & ~np.isnan(values)
    if 2 * valid.sum() < count:
        raise InputError("the errors are so wide that most values within them describe no real craft. Narrow them.")
    if len(np.unique(draws := draws[valid])) == 1 and not about.spread.any():
        return draws, {}
    causes = np.column_stack([normal, np.log(by_law + 1e-300)])[valid]
    ranks = np.unique(draws, return_inverse=True)[1]
    effects = np.nan_to_num([np.corrcoef(one, ranks)[0, 1] if np.ptp(one) * np.ptp(ranks) else 0.0 for one in causes.T])
    sources = np.append(about.sources, LAW)
    shares = {str(source): float(np.sum(effects[sources == source] ** 2)) for source in dict.fromkeys(sources)}
    total = sum(shares.values()) or 1.0
    return draws, {source: share / total for source, share in sorted(shares.items(), key=lambda item: -item[1])}


def _parameters(about: Subject, normal: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Draws, and which lie in their domain.

    A `Known` value is normal. An estimate that is clearly positive follows it by a power, as products of powers do.
    """
    declared, point = about.model.parameters(), about.point
    lower, upper = (np.array([getattr(declared[name], end) for name in about.owners]) for end in ("lower", "upper"))
    positive = np.array([declared[name].positive for name in about.owners]) | (lower == 0)
    from_noise = np.linalg.norm(about.spread[:, about.sources == NOISE], axis=1)
    by_power = positive & (point > 3 * from_noise) & (about.result is not None)
    relative = np.where(by_power[:, None], about.spread, 0.0) / np.where(by_power, point, 1.0)[:, None]
    if about.result and np.isfinite(freedom := about.result.statistics.freedom) and freedom > 0:
        normal[:, about.sources == NOISE] /= np.sqrt(random.chisquare(freedom, (len(normal), 1)) / freedom)
    # Of each direction, the share by which it moves the `Known` value that it stands for.
    own = np.sum(relative * (np.array(about.owners)[:, None] == about.sources), axis=0)
    steps = np.where(own != 0, np.log(np.maximum(1 + own * normal, 1e-9)) / np.where(own != 0, own, 1.0), normal)
    points = np.where(by_power, point * np.exp(steps @ relative.T), point + normal @ about.spread.T)
    # An estimate at the edge of its domain stays there, where a `Known` value beyond it is no craft.
    points = np.where(from_noise > 0, np.clip(points, lower, upper), points)
    valid = ((points >= lower) & (points <= upper) & ~(positive & (lower < 0) & (points <= 0))).all(axis=1)
    valid &= (1 + own * normal > 0).all(axis=1)
    return np.where(valid[:, None], points, point), valid
