"""What to say of the terms that were left out.

A term that the residuals want is flagged where it moves an answer. So is a brake that can stand in for the fitted drag,
since the record then shows that something brakes. A term for which there is no evidence either way is an assumption.
"""

from collections.abc import Iterator

import numpy as np

from rbfit.display.text import display_unit
from rbfit.fitting.checks.check import Check, Fit, listed
from rbfit.fitting.checks.terms.evidence import Background, Evidence
from rbfit.guides.bodies.body import BodyGuide
from rbfit.guides.guide import guide_for
from rbfit.guides.terms import thermal_term
from rbfit.results.result import Flag

# The χ² that noise exceeds once in a thousand, by the number of directions. Up to nine terms are tested.
_WANTED = np.array([np.inf, 10.8, 13.8, 16.3])
_AMID_A_MISFIT = 2.0  # times that, where what is left is no white noise either
_AS_GOOD = 9.0  # in χ², by which a second term may fall short of the best,
_NEARLY_ALL, _ROUGHLY = 0.02, 0.15  # and by these shares where a misfit is left, or the term is gross
_MOST_OF_THE_MISFIT = 0.5
# Errors by which a term must move the answer of a throw. Its error bars allow for an unknown torque already, and first
# order is rough beside the separatrix.
_ON_A_THROW = 3.0
_FEWEST_FREEDOM = 12
_WORTH_SAYING = 2.0  # errors by which an answer may move unnoticed
_BRAKED = 4.0  # errors of the drag
_DETAILS = ("axis_", "spin_axis", "time_constant", "bias", "scale", "misalignment", "delay", "input_delay")


class _Answers:
    """The quantities that a user came for: the body's own, and no initial state, direction or sensor's error."""

    def __init__(self, fit: Fit) -> None:
        estimates, declared = fit.estimates, fit.problem.unknowns.declared
        self.names, self.units, self.values = estimates.quantities.names, estimates.quantities.units, estimates.values
        guide = fit.problem.guide
        sensors = guide.model.sensors if isinstance(guide, BodyGuide) else ()
        details = (*_DETAILS, *(name for sensor in sensors for name in sensor.parameters()))
        own = [
            not (owner.startswith(details) or name.endswith("]") or (owner in declared and declared[owner].initial))
            for name, owner in zip(self.names, estimates.quantities.owners, strict=True)
        ]
        self.errors = np.where(estimates.usable & own & (estimates.errors > 0), estimates.errors, np.inf)
        self.drag = self.names.index("drag") if "drag" in self.names else None
        self.but_drag = np.where(np.arange(len(own)) == self.drag, np.inf, self.errors)
        self.of_a_throw = fit.is_a_throw
        if self.of_a_throw:  # its drag is only a mean over the axes
            self.errors = self.but_drag
        self.is_braked = self.drag is not None and abs(self.values[self.drag]) > _BRAKED * self.errors[self.drag]

    def text(self, index: int, move: float) -> str:
        name = self.names[index]
        unit, factor = display_unit(self.units[name], self.values[index])
        return f"{name} by {abs(move) / factor:.2g} {unit}".strip()

    def moved(self, moves: np.ndarray, errors: np.ndarray) -> str:
        """The one or two that move by the most errors. The rate of the nutation only repeats the damping."""
        ratios = np.abs(moves) / errors
        order = [index for index in np.argsort(-ratios, kind="stable") if ratios[index] > 1]
        order = [index for index in order if self.names[index] != "rate"] or order
        return listed([f"{self.text(i, moves[i])} ({ratios[i]:,.{int(ratios[i] < 10)}f} errors)" for i in order[:2]])


def _applies(fit: Fit) -> bool:
    samples = fit.problem.samples
    return "rates" in fit.problem.channel_names and bool(np.any(samples.total >= 2 * _FEWEST_FREEDOM))


@np.errstate(all="ignore")  # Φ has no inverse once a wobble has died out; such a term's columns count as zero
def _findings(fit: Fit) -> list[Flag | str]:
    problem, samples, answers = fit.problem, fit.problem.samples, _Answers(fit)
    freedom = samples.total - samples.absorbed - problem.coordinates.free_count
    if freedom < _FEWEST_FREEDOM or fit.estimates.steady or np.isinf(answers.errors).all():
        return []
    rates, span = samples.values[samples.rows_of("rates")[0]], float(samples.time.max())
    spin = float(np.sqrt((rates * rates).sum(axis=0).max()))
    if not spin * span > 0:
        return []
    guide = guide_for(problem.model_at(fit.found.point))
    left_out = guide.left_out(problem.coordinates.varied, problem.channel_names, spin, span)
    if not left_out.terms:
        return []
    record, *others = problem.records
    if "temperature" in record and not others and isinstance(guide, BodyGuide) and guide.model.bias_thermal is None:
        left_out = left_out._replace(terms=[*left_out.terms, *thermal_term(samples.time, record.temperature, spin)])
    evidence = Evidence(fit, left_out)
    found: list[Flag | str] = [*_wanted(evidence, answers)]
    found += [] if "--orbit" in str(found) else _expected(evidence, answers)
    return found or [*_stand_ins(evidence, answers), *_assumed(evidence, answers)]


def _stands_out(evidence: Evidence, noise: Background) -> np.ndarray:
    """By term. The logarithm is the likelihood ratio's, and allows for a variance that is itself uncertain."""
    chi_squared = noise.freedom * np.log1p(evidence.gains / (noise.variance * noise.freedom))
    return chi_squared > _WANTED[evidence.visible_directions()] * (1.0 if noise.is_white else _AMID_A_MISFIT)


def _wanted(evidence: Evidence, answers: _Answers) -> Iterator[Flag]:
    gains, terms = evidence.gains, evidence.terms
    left = max(evidence.squares - gains.max(), 1e-12 * evidence.squares) / evidence.freedom
    if not (suspects := _stands_out(evidence, Background(left, evidence.freedom))).any():
        return
    # Of two terms that explain the same, the one with fewer components comes first.
    merit = np.where(suspects, gains - 4 * left * evidence.visible_directions(), -np.inf)
    noise = evidence.noise_beside(best := int(merit.argmax()))
    if not _stands_out(evidence, noise)[best]:
        return
    is_gross = np.linalg.norm(evidence.sizes[best]) > 0.3 * terms[best].largest  # first order is rough for all then
    slack = _ROUGHLY if is_gross else _NEARLY_ALL * (not noise.is_white)
    least = gains[best] * (1 - slack) - _AS_GOOD * noise.variance
    alike = [int(index) for index in np.argsort(-merit) if suspects[index] and gains[index] >= least]
    # A term moves least squares, which an unknown torque may already have left behind.
    plain = evidence.fit.estimates.quantities.evaluate(evidence.fit.problem.coordinates, evidence.fit.found)[0]
    linear = (evidence.sizes[:, None] @ evidence.moves)[:, 0] + plain - answers.values
    if answers.drag is not None:
        # A brake that goes with a drag of the wrong sign is none, and one that makes drag needless is the simpler.
        drag = (answers.values[answers.drag] + linear[:, answers.drag]) / (np.abs(linear[:, answers.drag]) + 1e-300)
        alike = [index for index in alike if not (terms[index].brakes and drag[index] < -0.5)] or alike
        alike.sort(key=lambda index: not (terms[index].brakes and abs(drag[index]) < 0.5))
    # Where one component of a term shows, those that leave no trace are likely as large.
    sizes = np.linalg.norm(evidence.sizes, axis=1)
    moves = np.hypot(linear, evidence.hidden(noise.variance / 9, sizes)[0])
    limit = 1.0 if noise.is_white else 2.0
    if answers.of_a_throw:
        moves, limit = linear, _ON_A_THROW * limit
        alike = [index for index in alike if terms[index].is_ordinary] or alike
    # A drag that is zero within its error is no finding, and matters only if the term would make it one.
    of_drag = limit if answers.is_braked else max(limit, _BRAKED)
    limits = np.minimum(limit * answers.but_drag, of_drag * answers.errors)
    moving = [index for index in alike if (np.abs(moves[index]) > limits).any()]
    if not moving and (answers.of_a_throw or gains[best] < _MOST_OF_THE_MISFIT * evidence.squares):
        return

    def effect(index: int) -> str:
        return f"would move {answers.moved(moves[index], answers.errors)}"

    # Several forms of one term are named once.
    first, *others = (k for n, k in enumerate(alike) if terms[k].name not in [terms[j].name for j in alike[:n]])
    share = gains[first] / evidence.squares
    message = f"The residuals show {terms[first].sized(sizes[first])}, which the model leaves out. It "
    message += f"explains {min(share, 0.99):.0%} of their variance and " * bool(share > 0.1)
    message += effect(first) if first in moving else "keeps the error bars wide"
    message += f": {terms[first].remedy}."
    for index in others[:3]:
        message += f" {terms[index].sized(sizes[index]).capitalize()} explains as much"
        message += f", and {effect(index)}" if index in moving and first not in moving else ""
        message += f": {terms[index].remedy}."
    if not noise.is_white:
        message += " It leaves more than noise behind, so it may only stand in for another effect."
    yield Flag("missing_term", message)


def _stand_ins(evidence: Evidence, answers: _Answers) -> Iterator[Flag]:
    if answers.drag is None or not answers.is_braked:
        return
    for index, term in enumerate(evidence.terms):
        if not term.brakes:
            continue
        direction = evidence.directions[index, 0]
        size = direction * -answers.values[answers.drag] / (direction @ evidence.moves[index, :, answers.drag])
        cost = (evidence.traces[index] @ size**2 - 2 * evidence.scores[index] @ size) / evidence.white.variance
        if not (0 < direction @ size < term.largest and cost < _AS_GOOD):
            continue
        moves = size @ evidence.moves[index]
        # A brake that moves nothing else is just another name for the drag, unless it acts inside the body.
        errors = answers.errors if term.parameter == "gamma" else answers.but_drag
        if (np.abs(moves) > _WORTH_SAYING * errors).any():
            yield Flag(
                "missing_term",
                f"The record cannot tell the fitted drag from {term.name}, which would move "
                f"{answers.moved(moves, errors)}. To see that case, {term.remedy} in place of the drag. A record over "
                "which the spin or the wobble changes more tells them apart.",
            )


def _expected(evidence: Evidence, answers: _Answers) -> list[Flag]:
    """What the fit's own parameters may have absorbed of a term that is likely there."""
    if (term := next((one for one in (*evidence.terms, *evidence.untested) if one.is_expected), None)) is None:
        return []
    if evidence.fit.found.misfit.correlated:  # first order cannot bound it then: the whole wobble may be its work
        effect = "can pass for inertia beyond these errors, and the residuals do show more than noise"
    else:
        sizes = np.array([one.largest * one.is_expected for one in evidence.terms])
        moves = evidence.hidden(evidence.white.variance, sizes)[0]
        ratios = (moves / answers.but_drag).max(axis=1)
        if not ratios.max() > _WORTH_SAYING:
            return []
        effect = f"could leave no trace and yet move {answers.moved(moves[ratios.argmax()], answers.but_drag)}"
    message = f"The body turns so slowly that {term.name}, which nearly every craft has, {effect}: {term.remedy}."
    return [Flag("missing_term", message)]


def _assumed(evidence: Evidence, answers: _Answers) -> Iterator[str]:
    moves, sizes = evidence.hidden(evidence.white.variance, np.array([term.usual for term in evidence.terms]))
    ratios, unseen = moves / (answers.errors if answers.is_braked else answers.but_drag), []
    for index in np.flatnonzero(ratios.max(axis=1) > _WORTH_SAYING).tolist():
        most = int((ratios[index] * [1 - 0.5 * (name == "rate") for name in answers.names]).argmax())
        term = evidence.terms[index].sized(sizes[index, most])
        unseen.append(f"{term} would move {answers.text(most, moves[index, most])}")
    if unseen:
        yield f"What would leave no trace in this record is taken to be absent: {'; '.join(unseen)}."
    if untested := [*dict.fromkeys(term.name for term in evidence.untested if term.usual)]:
        yield f"This fit could not be tested for {listed(untested)}, and takes them to be absent."


MISSING_TERMS = Check(_applies, _findings)
