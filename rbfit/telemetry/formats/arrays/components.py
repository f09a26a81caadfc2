"""Which column of an array is which component: by its labels, by its description, or else x, y, z and the scalar."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from rbfit.telemetry.channels import CHANNELS
from rbfit.telemetry.columns import vocabulary
from rbfit.telemetry.columns.headers import parse_header, tokens
from rbfit.telemetry.columns.roles import in_order
from rbfit.telemetry.columns.units import factor
from rbfit.telemetry.formats.arrays.conventions import Attributes, words

_LISTS = ("labels", "components", "component_names", "columns", "column_names", "axes", "order")
_DESCRIPTIONS = ("long_name", "description", "catdesc", "fieldnam", "var_notes", "comment", "convention", *_LISTS)
_SCALAR = vocabulary.SCALAR_PART | {"r", "re", "qr"}
_LETTERS = {name: axis for name, axis in vocabulary.AXES.items() if not axis.isdigit()}
_LETTERS |= {prefix + unit: axis for prefix in ("", "q") for unit, axis in zip("ijk", "xyz", strict=True)}


def find_labels(name: str, said: Attributes, given: Iterable[Sequence[str]], width: int) -> Sequence[str]:
    """A label for each column, or none. Of several sets, one that names a vector's axes goes first."""
    own = (words(said.get(key)) for key in _LISTS)
    listed = [re.findall(r"[^,;\s\[\]\"']+", texts[0]) if len(texts) == 1 else texts for texts in own]
    found = [labels for labels in (*given, *listed) if len(set(labels)) == len(labels) == width]
    vectors = [labels for labels in found if axes_of(labels)]
    if vectors and "4" not in axes_of(vectors[0]):  # q1 to q4 leave open which is the scalar
        return vectors[0]
    return _described(name, said, width) or next(iter(vectors or found), ())


def _described(name: str, said: Attributes, width: int) -> Sequence[str]:
    text = " ; ".join([name, *(entry for key in _DESCRIPTIONS for entry in words(said.get(key)))]).lower()
    if width == 4 and (
        order := re.search(r"(?<![a-z])(wxyz|xyzw)(?![a-z])|(?:scalar|real)[-_ ]?(?:part )?(first|last)", text)
    ):
        return order[1] or {"first": "wxyz", "last": "xyzw"}[order[2]]
    for listing in re.findall(r"\b[a-z]?_?[a-z0-4](?: ?, ?[a-z]?_?[a-z0-4]\b)+", text):
        if len(labels := listing.split(",")) == width and (axes := axes_of(labels)):
            return axes
    return ()


def unit_in(label: str) -> str:
    inside = re.search(r"[\[(]([^\[\]]+)[\])]\s*$", label)
    return inside[1] if inside and any(factor(inside[1], one.unit) for one in CHANNELS.values() if one.unit) else ""


def _without_unit(label: str) -> str:
    return label[: label.rindex(unit) - 1].strip() if (unit := unit_in(label)) else label


def axes_of(labels: Sequence[str]) -> list[str]:
    """The axis of each label, such as "Wx (deg/s)" or "scalar"; none unless together they are a whole vector's."""
    said = [tokens(_without_unit(label)) for label in labels]
    if sorted(said) == [["p"], ["q"], ["r"]]:
        return ["xyz"["pqr".index(one[0])] for one in said]
    axes = []
    for one in said:
        letters = [_LETTERS.get(word) or word[-1] for word in one if word in _LETTERS or re.fullmatch(".[xyz]", word)]
        scalar = ["w"] * bool(len(labels) == 4 and _SCALAR.intersection(one))
        axes.append([*letters[-1:], *scalar, *[word for word in one if word in vocabulary.AXES][-1:], ""][0])
    whole = in_order("quaternion" if len(labels) == 4 else "rates", {axis: k for k, axis in enumerate(axes)})
    return axes if len(whole) == len(labels) else []


def column_names(name: str, labels: Sequence[str], units: Sequence[str]) -> list[str]:
    """Names that a header's reader takes for the right axes of one vector."""
    if not labels:
        labels = "xyzw"[: len(units)] if len(units) in (3, 4) and name else [str(k + 1) for k in range(len(units))]
    names = [f"{name} {_without_unit(label)}".strip() for label in labels]
    if axes := axes_of(labels):
        read = [parse_header(f"{one} [{unit}]") for one, unit in zip(names, units, strict=True)]
        if [label.axis for label in read] != axes or len({label.stem for label in read}) > 1:
            return [f"{name} {axis}".strip() for axis in axes]
    return names
