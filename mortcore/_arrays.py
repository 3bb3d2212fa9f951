"""The arrays that pass between modules."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]


def read_only(values: ArrayLike) -> NDArray[Any]:
    """A view that can be handed out, since it cannot be used to change `values`."""
    view = np.asarray(values).view()
    view.setflags(write=False)
    return view
