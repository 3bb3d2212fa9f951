import numpy as np
from numpy.typing import NDArray

from mortcore._arrays import FloatArray, IntArray

def split(
    new_years: IntArray,
    births: IntArray,
    first_entries: IntArray,
    entries: IntArray,
    exits: IntArray,
    died: NDArray[np.uint8],
    lives: NDArray[np.uint8],
    amounts: FloatArray,
    whole_amounts: FloatArray,
    groups: IntArray,
    shape: tuple[int, ...],
) -> tuple[IntArray, FloatArray]: ...
