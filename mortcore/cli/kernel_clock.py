"""Times the compiled kernels, which Python's profiler cannot see."""

import sys
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any, Self

_KERNELS = "mortcore.kernels._"


class KernelClock(ExitStack):
    """While entered, every name for a kernel in mortcore's modules is a stand-in that times it."""

    def __init__(self) -> None:
        super().__init__()
        self._calls: list[tuple[str, float]] = []  # Any thread may append to it.

    def __enter__(self) -> Self:
        for module_name, module in list(sys.modules.items()):
            if module_name.startswith("mortcore."):
                for name, value in list(vars(module).items()):
                    if callable(value) and _is_compiled(value):
                        self.callback(setattr, module, name, value)
                        label = f"{value.__module__.removeprefix(_KERNELS)}.{value.__name__}"
                        setattr(module, name, partial(self._call, label, value))
        return self

    def shares(self, elapsed: float) -> dict[str, float]:
        """Each kernel's share of `elapsed` processor time, once the timing's own cost is off."""
        calls, self._calls = self._calls, []
        started, trials = time.process_time(), 1000
        for _ in range(trials):
            self._call("", int)
        cost = (time.process_time() - started) / trials
        inside = sum(spent for _, spent in self._calls) / trials
        seconds: dict[str, float] = defaultdict(float)
        for label, spent in calls:
            seconds[label] += max(spent - inside, 0)
        total = max(elapsed - cost * len(calls), sum(seconds.values())) or 1
        return {label: spent / total for label, spent in seconds.items()}

    def _call(self, label: str, kernel: Callable[..., Any], /, *args: Any, **keywords: Any) -> Any:
        args, keywords = (
            tuple(map(_unwrapped, args)),
            {k: _unwrapped(v) for k, v in keywords.items()},
        )
        started = time.thread_time()
        result = kernel(*args, **keywords)
        self._calls.append((label, time.thread_time() - started))
        return _TimedObject(self, label, result) if _is_compiled(type(result)) else result


class _TimedObject:
    """Times the methods of a kernel's object, whose class cannot be patched or subclassed."""

    def __init__(self, clock: KernelClock, label: str, target: Any) -> None:
        vars(self).update(_clock=clock, _label=label, _target=target)

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._target, name)
        label = f"{self._label}.{name}"
        return partial(self._clock._call, label, value) if callable(value) else value

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self._target, name, _unwrapped(value))


def _is_compiled(value: Any) -> bool:
    module = getattr(value, "__module__", None) or ""
    return module.startswith(_KERNELS) and not module.endswith("_jit")


def _unwrapped(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_unwrapped, value))
    return value._target if isinstance(value, _TimedObject) else value
