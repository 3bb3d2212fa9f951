"""Array kernels: compiled loops that know nothing of pandas, files or messages."""

from importlib.util import find_spec

if find_spec("mortcore.kernels._likelihood") is None:
    raise ImportError(
        "mortcore's compiled core is missing, and there is no slower fallback. With a C compiler "
        "installed, run `make build` or `pip install .` in the source folder."
    )
