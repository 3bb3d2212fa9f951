from mortcore._arrays import FloatArray, IntArray

def solve(
    family: int,
    deaths: FloatArray,
    exposures: FloatArray,
    weights: FloatArray,
    offset: FloatArray | None,
    free: bytes,
    loadings: FloatArray,
    indices: FloatArray,
    effect: FloatArray | None,
    shifts: IntArray | None,
    detrend_degree: int,
    smoothing: FloatArray | None,
    first_smoothed: int,
    warm: bool,
    max_iterations: int,
    ruled_out: FloatArray | None = None,
) -> tuple[int, int, int, bytearray | None]: ...
