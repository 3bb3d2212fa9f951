from mortcore._arrays import FloatArray, IntArray

class Extrapolator:
    def __init__(
        self, series: FloatArray, bandwidths: FloatArray, gaussian: bool, steps: int
    ) -> None: ...
    def forecast(self, origin: int, shares: FloatArray, mean: FloatArray) -> None: ...
    def paths(self, origins: IntArray, paths: FloatArray) -> None: ...
    def score(self, origins: IntArray, rest: FloatArray, scores: FloatArray) -> int: ...
    def shocks(
        self,
        origins: IntArray,
        steps: int,
        shares: FloatArray,
        noise: FloatArray,
        drift_years: float,
        mixing: FloatArray,
    ) -> int: ...
