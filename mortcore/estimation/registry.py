"""Models by name: the command's short names, and the classes that a saved fit may use."""

import dataclasses
import pkgutil
import re
from collections.abc import Callable, Mapping
from functools import cache, wraps
from importlib import import_module
from types import MappingProxyType
from typing import Any, NamedTuple, TypeVar

from mortcore._calls import explained
from mortcore.errors import MortcoreError
from mortcore.estimation.settings import settings_of

ClassT = TypeVar("ClassT", bound=type)

ENTRY_POINTS = "mortcore.models"
"""The group in which another package names a module that registers its models."""


class Entry(NamedTuple):
    """What a short name stands for."""

    model_type: type[Any]
    description: str
    presets: Mapping[str, Any]

    def model(self, **settings: Any) -> Any:
        """The model, with these settings on top of the name's own."""
        return self.model_type(**{**self.presets, **settings})


_entries: dict[str, Entry] = {}
_classes: dict[str, type[Any]] = {}


def register(
    name: str | None = None, description: str | None = None, /, **presets: Any
) -> Callable[[ClassT], ClassT]:
    """Let a model's fits be saved and loaded, and give it a name on the command line.

    Parameters
    ----------
    name : str, optional
        Lower-case letters, digits and hyphens. Without one, any frozen dataclass may be registered,
        so that it can be a setting of a saved model.
    description : str, optional
        What `mortcore models` says of it. By default, the first line of its docstring.
    **presets
        The settings that the name stands for.

    Returns
    -------
    callable
        A decorator for the class.
    """
    if name is not None and not (isinstance(name, str) and re.fullmatch(r"[a-z][a-z0-9-]*", name)):
        raise MortcoreError(
            f"A model's name is {name!r}. Use lower-case letters, digits and hyphens, as in "
            '@register("my-model").'
        )

    def enter(cls: ClassT) -> ClassT:
        if "__dataclass_fields__" not in vars(cls):
            raise MortcoreError(
                f"{cls.__name__} is not a dataclass. Put @dataclass(frozen=True) below @register."
            )
        if not cls.__module__.startswith("mortcore."):
            _load_families()
        _require_free(cls.__name__, _classes.get(cls.__name__), cls)
        if name is not None:
            _require_free(name, _entries[name].model_type if name in _entries else None, cls)
            summary = description or (cls.__doc__ or "").strip().partition("\n")[0]
            _entries[name] = Entry(cls, summary, MappingProxyType(presets))
        if _classes.get(cls.__name__) is not cls:
            _explain_wrong_arguments(cls)
        _classes[cls.__name__] = cls
        return cls

    return enter


def _explain_wrong_arguments(settings: type[Any]) -> None:
    """Have a class answer arguments that do not fit with the names of its settings."""
    make, name = settings.__init__, settings.__name__

    @wraps(make)
    def checked(self: Any, *args: Any, **keywords: Any) -> None:
        if args and hasattr(args[0], "exposures"):
            raise MortcoreError(
                f"{name} takes settings, not data. Write it like LeeCarter().fit(data)."
            )
        make(self, *args, **keywords)

    names = ", ".join(f"{field.name}=..." for field in settings_of(settings))
    settings.__init__ = explained(f"{name}({names})")(checked)


def _require_free(name: str, holder: type[Any] | None, new: type[Any]) -> None:
    """Refuse a name that another class holds. One defined again, as in a notebook, may keep it."""
    if holder and (holder.__module__, holder.__name__) != (new.__module__, new.__name__):
        raise MortcoreError(
            f"The name {name} belongs to {holder.__module__}.{holder.__name__}. Choose another."
        )


def named_models(wanted: str | None = None) -> dict[str, Entry]:
    """Every short name, in order. Other packages are not searched if `wanted` is known already."""
    _load_families()
    if wanted not in _entries:
        _load_plugins()
    return dict(sorted(_entries.items()))


def storable_class(name: str) -> type[Any] | None:
    """The class of this name, if a saved fit may use it. A file never says what to import."""
    for load in (_load_families, _load_plugins):
        if name not in _classes:
            load()
    return _classes.get(name)


def is_storable(value: object) -> bool:
    """Whether a file could name the class of `value`."""
    return dataclasses.is_dataclass(value) and _classes.get(type(value).__name__) is type(value)


@cache
def _load_families() -> None:
    for family in pkgutil.iter_modules(import_module("mortcore.models").__path__):
        import_module(f"mortcore.models.{family.name}")


@cache
def _load_plugins() -> None:
    from importlib.metadata import entry_points

    for plugin in entry_points(group=ENTRY_POINTS):
        plugin.load()
