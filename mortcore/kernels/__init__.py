"""Array kernels: compiled loops that know nothing of pandas, files or messages.

Names load on first use, so that fitting never waits for Numba.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

if find_spec("mortcore.kernels._likelihood") is None:
    raise ImportError(
        "mortcore's compiled core is missing, and there is no slower fallback. With a C compiler "
        "installed, run `make build` or `pip install .` in the source folder."
    )

_EXPORTS = {
    "_likelihood": ["instruction_set"],
    "array_fits": ["fit_cbd", "fit_lee_carter"],
    "valuation": [
        "annuity",
        "annuity_book",
        "diagonal",
        "insurance",
        "insurance_book",
        "life_expectancy",
        "survival",
    ],
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names}

__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'mortcore.kernels' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
