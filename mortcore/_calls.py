"""Tells the caller of arguments that do not fit, and of steps that are out of order."""

import inspect
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from functools import wraps
from typing import TYPE_CHECKING, Any, ClassVar, ParamSpec, TypeVar

from mortcore.errors import MortcoreError

P = ParamSpec("P")
ResultT = TypeVar("ResultT")


class CallError(MortcoreError, TypeError):
    """Arguments that do not fit a function."""


def explained(example: str) -> Callable[[Callable[P, ResultT]], Callable[P, ResultT]]:
    """Have a public function answer arguments that do not fit with an `example` of its use."""

    def decorate(function: Callable[P, ResultT]) -> Callable[P, ResultT]:
        @wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> ResultT:
            try:
                return function(*args, **kwargs)
            except TypeError:
                if (problem := _misfit(inspect.signature(function), args, kwargs)) is None:
                    raise
            name = function.__qualname__.removesuffix(".__init__").rpartition(".")[2]
            raise CallError(f"{name}() {problem}. Write it like {example}.")

        return call

    return decorate


class Signposted:
    """Points a newcomer who asks for what belongs to a later step towards that step."""

    _elsewhere: ClassVar[Mapping[str, str]]
    """A remedy for each list of names."""

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            for names, remedy in self._elsewhere.items():
                if name in names.split():
                    raise AttributeError(f"{type(self).__name__} has no {name}. {remedy}")
            return object.__getattribute__(self, name)  # for its usual error, or a property's own


def _misfit(signature: inspect.Signature, args: Any, kwargs: Any) -> str | None:
    """What is wrong with the arguments, if they are what failed."""
    try:
        signature.bind(*args, **kwargs)
    except TypeError as error:
        names = signature.parameters
        open_ended = any(each.kind is each.VAR_KEYWORD for each in names.values())
        if not open_ended and (unknown := [name for name in kwargs if name not in names]):
            if unknown[0] in ("shocks", "window"):
                return f"has no {unknown[0]}=, which Forecaster(model, {unknown[0]}=...) takes"
            near = [f" (did you mean {name}=?)" for name in get_close_matches(unknown[0], names, 1)]
            return f"has no {unknown[0]}={''.join(near)}"
        if "too many positional" in str(error):
            return f"needs a name for the argument {args[-1]!r:.40}"
        if "missing a required" in str(error):
            return f"needs the argument {str(error).rpartition(' ')[2]}"
        return f"cannot take these arguments ({error})"
    return None
