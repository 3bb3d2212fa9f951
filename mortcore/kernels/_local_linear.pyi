from mortcore._arrays import FloatArray

def observe(
    deaths: FloatArray, exposures: FloatArray, weights: FloatArray, logits: FloatArray
) -> tuple[bytes, bytes, int, float, bool]: ...

class Panel:
    def __init__(
        self,
        logits: FloatArray,
        weights: FloatArray,
        basis: FloatArray,
        separable: bool,
        gaussian: bool,
    ) -> None: ...
    def cross_validate(self, bandwidths: FloatArray, leave: int, scores: FloatArray) -> int: ...
    def smooth(self, bandwidth: float, paths: FloatArray) -> float: ...
