"""Mortality models with a compiled core: fit, backtest, forecast and value.

Names load on first use, so importing the package costs almost nothing. `__init__.pyi` lists them.
"""

import lazy_loader

__version__ = "0.2.0"

__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("extend", "kernels")]
