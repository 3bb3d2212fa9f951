"""Array kernels: compiled loops that know nothing of pandas, files or messages.

Names load on first use, so that fitting never waits for Numba. `__init__.pyi` lists them.
"""

from importlib.util import find_spec

import lazy_loader

if find_spec("mortcore.kernels._newton") is None:
    raise ImportError(
        "mortcore's compiled core is missing, and there is no slower fallback. With a C compiler "
        "installed, run `make build` or `pip install .` in the source folder."
    )

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
