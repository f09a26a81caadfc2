"""What the quantities of a result mean, which of them matter most, and which have an arbitrary scale."""

from rbfit.models.base import Gauge
from rbfit.models.guide import guide_for
from rbfit.results.findings import Findings
from rbfit.units import parse_unit


def gauge_of(result: Findings) -> Gauge | None:
    """The scale that the fitted channels leave open, if there is one."""
    record = result.data[0]
    setup = guide_for(result.setup).for_record(record.time - record.time[0], record.channels)
    return guide_for(setup).gauge(list(result.residuals))


def has_arbitrary_scale(name: str, unit: str, gauge: Gauge | None) -> bool:
    """Where the data leaves the size of the body open, so it does that of whatever has mass in its unit."""
    if gauge is None:
        return False
    parsed = parse_unit(unit)
    return name in gauge.hidden | gauge.relative or bool(parsed and parsed.dimension[1] and unit != "T")
