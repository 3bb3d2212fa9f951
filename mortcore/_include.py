"""Where the C library's source is installed."""

from pathlib import Path


def get_include() -> str:
    """The folder with the C library, from which an engine makes any path of a basis file.

    Returns
    -------
    str
        It holds mortcore.h and mortcore.c, and a CMakeLists.txt that builds a shared library.
    """
    return str(Path(__file__).parent / "include")
