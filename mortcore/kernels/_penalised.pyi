from mortcore._arrays import FloatArray

class System:
    coefficients: FloatArray
    last_step: FloatArray
    pulls: FloatArray
    surface: FloatArray
    information: FloatArray
    def __init__(
        self,
        outer: tuple[FloatArray, FloatArray],
        inner: tuple[FloatArray, FloatArray],
        values: FloatArray,
        weights: FloatArray,
        exposures: FloatArray | None = None,
    ) -> None: ...
    def fit(
        self, outer: float, inner: float, cold: bool, tolerance: float
    ) -> tuple[int, int, float, list[float], float]: ...
    def solve(self, sides: FloatArray, first: int = 0) -> FloatArray: ...
    def invert(self, with_variances: bool) -> tuple[list[float], FloatArray]: ...
