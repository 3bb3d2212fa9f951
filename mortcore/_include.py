"""Where the C library's source is installed."""

from pathlib import Path


def get_include() -> str:
    """The folder with the C library, from which an engine makes any path of a basis file.

    Returns
    -------
    str
        It holds mortcore.h and mortcore.c, and a CMakeLists.txt that builds a shared library.
    """
    built = Path(__file__).parent / "include"
    # The build joins the library's parts into one file. A checkout also has them as they are.
    parts = built.parents[1] / "src_ext" / "libmortcore"
    return str(parts if parts.is_dir() and not built.is_dir() else built)
