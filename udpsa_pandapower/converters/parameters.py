"""What the built-in converters' parameter sets share."""

import dataclasses
from typing import Any


def generic_values(converter: Any) -> tuple[str, ...]:
    """The assumption that names each parameter of a dataclass that was left at its default."""
    left = [
        f"{field.name} {field.default:g}"
        for field in dataclasses.fields(converter)
        if isinstance(field.default, float) and getattr(converter, field.name) == field.default
    ]
    if not left:
        return ()
    return (f"{type(converter).__name__} used generic values, not a vendor's: {', '.join(left)}.",)
