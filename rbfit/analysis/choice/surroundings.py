"""What a chosen full-rate body lacks, where the record holds an orbit or a temperature."""

from collections.abc import Callable, Collection

from rbfit.analysis.choice.ranking import DECISIVE, lead
from rbfit.errors import InputError
from rbfit.models.base import Model
from rbfit.models.parameters import Free
from rbfit.results.result import Result
from rbfit.telemetry import Telemetry

_DOUBTS = {"missing_term", "poor_fit", "correlated_residuals"}


def with_surroundings(
    best: Result, mentioned: Collection[str], method: Callable[[Model, list[Telemetry]], Result]
) -> tuple[Result, str]:
    """The better fit, and a sentence on each addition. One stays if it wins decisively."""
    said, records = "", list(best.data)
    for addition in (_orbital_torques, _thermal_bias):
        if "sensors" not in best.setup.holds or "rates" not in records[0] or not best.flags & _DOUBTS:
            break
        if (found := addition(best.setup, records, mentioned)) is None:
            continue
        try:
            other = method(found[0], records)
        except InputError:
            continue
        if other.converged and lead(other, best) > DECISIVE:
            best, said = other, f"{said} The residuals call for {found[1]}."
    return best, said


def _orbital_torques(body: Model, records: list[Telemetry], mentioned: Collection[str]) -> tuple[Model, str] | None:
    if not all(record.orbit for record in records) or any(hasattr(one, "torque") for one in body.components()):
        return None
    from rbfit.models.torques.orbital import Dipole, OrbitGravity

    return body.filled({"torques": (Dipole(), OrbitGravity())}), "a magnetic dipole and the gravity gradient"


def _thermal_bias(body: Model, records: list[Telemetry], mentioned: Collection[str]) -> tuple[Model, str] | None:
    if "bias_thermal" in mentioned or not all("temperature" in record for record in records):
        return None
    # The slope is about 20 °C, so it goes with a bias of its own.
    freed = {name: Free() for name in ("bias", "bias_thermal") if body.values()[name] is None}
    return body.replace(**freed), "a gyro bias that follows the temperature"
