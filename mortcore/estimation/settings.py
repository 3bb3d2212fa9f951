"""A model's settings as text, and the values that files from before a setting stand for."""

import dataclasses
import hashlib
from typing import Any, TypeVar

ValueT = TypeVar("ValueT")

_LONGEST_LIST = 100


def added_setting(default: ValueT, *, formerly: ValueT) -> ValueT:
    """Declare a setting that was added after fits had been saved without it.

    Parameters
    ----------
    default : object
        The setting's default today.
    formerly : object
        The value that older saved fits get, so that they forecast as they did.

    Returns
    -------
    dataclasses.Field
        A field, to be assigned in the body of the model's class.
    """
    return dataclasses.field(default=default, metadata={"formerly": formerly})


def store_checked(model: object, **settings: object) -> None:
    """Replace a frozen model's settings by their checked forms, which can be hashed and saved."""
    vars(model).update(settings)


def settings_of(owner: Any) -> list[dataclasses.Field[Any]]:
    """The fields that a dataclass is called with, in the order of its signature."""
    taken = (field for field in dataclasses.fields(owner) if field.init)
    return sorted(taken, key=lambda field: field.kw_only is True)


def former_settings(owner: type[Any]) -> dict[str, Any]:
    """What each `added_setting` is in a file that lacks it."""
    return {f.name: f.metadata["formerly"] for f in settings_of(owner) if "formerly" in f.metadata}


def describe(value: Any, *, in_full: bool = False) -> str:
    """Like `repr`, but without the defaults, so that adding a setting changes no label.

    A long list becomes a digest, unless the text is wanted `in_full`, to be typed back in.
    """
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        chosen = [
            text if field.default is dataclasses.MISSING else f"{field.name}={text}"
            for field in settings_of(value)
            if (text := describe(getattr(value, field.name), in_full=in_full))
            != describe(field.default, in_full=in_full)
        ]
        return f"{type(value).__name__}({', '.join(chosen)})"
    if hasattr(value, "tolist"):
        value = value.tolist()
    if in_full or not isinstance(value, tuple | list):
        return repr(value)
    text = f"({', '.join(map(describe, value))})"
    if len(text) > _LONGEST_LIST and not any(map(dataclasses.is_dataclass, value)):
        return f"<values {hashlib.sha256(text.encode()).hexdigest()[:12]}>"
    return text
