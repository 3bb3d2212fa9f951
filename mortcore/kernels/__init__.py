"""Array kernels: compiled loops that know nothing of pandas, files or messages.

Names load on first use, so that fitting never waits for Numba.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if find_spec("mortcore.kernels._newton") is None:
    raise ImportError(
        "mortcore's compiled core is missing, and there is no slower fallback. With a C compiler "
        "installed, run `make build` or `pip install .` in the source folder."
    )

_EXPORTS = {
    "_likelihood": ["instruction_set"],
    "array_fits": ["fit_cbd", "fit_lee_carter"],
    "books": ["cohort_hazards", "pension_book"],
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


if TYPE_CHECKING:
    from mortcore.kernels._likelihood import instruction_set as instruction_set
    from mortcore.kernels.array_fits import fit_cbd as fit_cbd
    from mortcore.kernels.array_fits import fit_lee_carter as fit_lee_carter
    from mortcore.kernels.books import cohort_hazards as cohort_hazards
    from mortcore.kernels.books import pension_book as pension_book
    from mortcore.kernels.valuation import annuity as annuity
    from mortcore.kernels.valuation import annuity_book as annuity_book
    from mortcore.kernels.valuation import diagonal as diagonal
    from mortcore.kernels.valuation import insurance as insurance
    from mortcore.kernels.valuation import insurance_book as insurance_book
    from mortcore.kernels.valuation import life_expectancy as life_expectancy
    from mortcore.kernels.valuation import survival as survival
else:

    def __getattr__(name: str) -> Any:
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'mortcore.kernels' has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
        return value


def __dir__() -> list[str]:
    return __all__
