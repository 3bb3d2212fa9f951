# The public names. `__init__.py` reads this file, and imports each name when it is first used.

from ._likelihood import instruction_set as instruction_set
from .array_fits import fit_cbd as fit_cbd
from .array_fits import fit_lee_carter as fit_lee_carter
from .books import cohort_hazards as cohort_hazards
from .books import pension_book as pension_book
from .valuation import annuity as annuity
from .valuation import annuity_book as annuity_book
from .valuation import diagonal as diagonal
from .valuation import insurance as insurance
from .valuation import insurance_book as insurance_book
from .valuation import life_expectancy as life_expectancy
from .valuation import survival as survival
