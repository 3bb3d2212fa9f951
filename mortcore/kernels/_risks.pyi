from mortcore._arrays import BoolArray, FloatArray

def track(
    deaths: FloatArray,
    expected: FloatArray,
    patterns: FloatArray,
    variances: FloatArray,
    whole_variance: FloatArray,
    without_sampling: bool,
) -> tuple[FloatArray, FloatArray, FloatArray, BoolArray]: ...
