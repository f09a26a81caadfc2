"""The inertia of a craft under known wheels or torques, as its engineers read it."""

from rbfit.display.text import Table, quantity_text, with_error
from rbfit.results.findings import Findings


def tensor_table(result: Findings) -> Table | None:
    """None unless the fit gives the whole tensor in kg m²."""
    names = [["inertia_" + "".join(sorted(row + column)) for column in "xyz"] for row in "xyz"]
    if any(result.errors.get(name) is None for row in names for name in row):
        return None
    cells = [[" ± ".join(with_error(result.values[name], result.errors[name])) for name in row] for row in names]
    return ("inertia [kg m^2]", *"xyz"), [(axis, *row) for axis, row in zip("xyz", cells, strict=True)]


def misalignments(result: Findings) -> str:
    names = [name for name in result.values if name.endswith("_misalignment") and result.errors[name] is not None]
    sizes = [
        f"{name.partition('_')[0]} by {quantity_text(result.values[name], 'rad', result.errors[name])}"
        for name in names
    ]
    return f"The wheels are off their drawn axes: {', '.join(sizes)}." if sizes else ""
