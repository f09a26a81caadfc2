"""Every check, in the order in which their flags are listed."""

import numpy as np

from rbfit.errors import InputError
from rbfit.fitting.checks.agreement import AGREEMENT
from rbfit.fitting.checks.check import Fit
from rbfit.fitting.checks.gyro import GYRO
from rbfit.fitting.checks.identification import BOUNDS, REDUNDANCY, SCALE, UNDETERMINED
from rbfit.fitting.checks.minimum import CONVERGENCE, GAPS, OTHER_SOLUTIONS
from rbfit.fitting.checks.mirror import MIRROR
from rbfit.fitting.checks.passes import PASSES
from rbfit.fitting.checks.residuals import RESIDUALS
from rbfit.fitting.checks.slews import LOGGED_INPUTS, WHEELS
from rbfit.fitting.checks.sparse import WRONG_UNITS
from rbfit.fitting.checks.terms.missing import MISSING_TERMS
from rbfit.fitting.checks.terms.untested import EDDY_AS_LOSS
from rbfit.fitting.problem.problem import measured
from rbfit.guides.guide import guide_for
from rbfit.models.base import Model
from rbfit.results.result import Flag
from rbfit.telemetry import Telemetry

CHECKS = (
    CONVERGENCE,
    PASSES,
    WHEELS,
    LOGGED_INPUTS,
    OTHER_SOLUTIONS,
    REDUNDANCY,
    GYRO,
    UNDETERMINED,
    SCALE,
    BOUNDS,
    MISSING_TERMS,
    EDDY_AS_LOSS,
    RESIDUALS,
    GAPS,
    AGREEMENT,
    MIRROR,
    WRONG_UNITS,
)


def findings(fit: Fit) -> list[Flag | str]:
    """The flags of one fit, and as plain sentences what it had to assume."""
    found = [finding for check in CHECKS if check.applies(fit) for finding in check.findings(fit)]
    if "poor_fit" in map(_code, found):  # its remedy comes before those of the flags that it causes
        found.sort(key=lambda finding: _code(finding) in ("unidentifiable", "correlated_residuals"))
    return found


def _code(finding: Flag | str) -> str:
    return finding.code if isinstance(finding, Flag) else ""


def needs_a_closer_look(batch: Fit) -> np.ndarray:
    """For each fit, whether any check may have something to say."""
    suspect = np.zeros(batch.problem.samples.batch, bool)
    for check in CHECKS:
        suspect |= check.applies(batch)
    return suspect


def doubts_of_the_model(model: Model, record: Telemetry, determined: bool) -> list[Flag]:
    """What the fitted values themselves say: a likely mistake in the input, or a body that cannot exist."""
    flags = [Flag(*doubt) for doubt in guide_for(model).doubts(*measured(record))]
    try:
        if determined:
            model.validate()
    except InputError as error:
        flags.append(Flag("unphysical", f"The estimates describe no real body: {str(error).partition('. ')[0]}."))
    return flags
