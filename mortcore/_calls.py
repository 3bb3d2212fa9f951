"""Tells the caller of arguments that do not fit, and of steps that are out of order."""

import inspect
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from functools import wraps
from typing import TYPE_CHECKING, Any, ClassVar, ParamSpec, TypeVar

from mortcore._checks import shown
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
                if (
                    problem := _argument_problem(inspect.signature(function), args, kwargs)
                ) is None:
                    raise
            name = function.__qualname__.removesuffix(".__init__").rpartition(".")[2]
            raise CallError(f"{name}() {problem}. Write it like {example}.")

        return call

    return decorate


class AdvisesOnWrongStep:
    """Adds advice to the error for a name that belongs to another step, as in `model.forecast`."""

    _elsewhere: ClassVar[Mapping[str, str]]
    """Advice for the attributes and keywords that belong elsewhere. A key lists their names."""

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if advice := _advice(self, name):
                raise AttributeError(f"{type(self).__name__} has no {name}. {advice}")
            return object.__getattribute__(self, name)  # This raises the original error again.


def _advice(owner: object, name: str) -> str | None:
    """Where `name` belongs, if the class of `owner` says."""
    elsewhere = owner._elsewhere if isinstance(owner, AdvisesOnWrongStep) else {}
    return next((advice for names, advice in elsewhere.items() if name in names.split()), None)


def _argument_problem(signature: inspect.Signature, args: Any, kwargs: Any) -> str | None:
    """What is wrong with the arguments, if they are what failed."""
    try:
        signature.bind(*args, **kwargs)
    except TypeError as error:
        names = signature.parameters
        open_ended = any(each.kind is each.VAR_KEYWORD for each in names.values())
        if not open_ended and (unknown := [name for name in kwargs if name not in names]):
            if args and (advice := _advice(args[0], unknown[0])):
                return f"has no {unknown[0]}=. {advice.rstrip('.')}"
            near = [f" (did you mean {name}=?)" for name in get_close_matches(unknown[0], names, 1)]
            return f"has no {unknown[0]}={''.join(near)}"
        if "too many positional" in str(error):
            return f"needs a name for the argument {shown(args[-1])}"
        if "missing a required" in str(error):
            return f"needs the argument {str(error).rpartition(' ')[2]}"
        return f"cannot take these arguments ({error})"
    return None
