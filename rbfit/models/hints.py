"""What type checkers need to know of fields, and cannot read from a converter or from a fit."""

from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar

# A `Model` whose class, and so whose parameters, only the running program knows.
FittedModel: TypeAlias = Any

Held = TypeVar("Held")
Given = TypeVar("Given")


class Converted(Generic[Held, Given]):
    """The annotation of a field that is given as one type and read as another."""

    if TYPE_CHECKING:

        def __get__(self, instance: object, owner: Any = None) -> Held: ...

        def __set__(self, instance: object, value: Given) -> None: ...
