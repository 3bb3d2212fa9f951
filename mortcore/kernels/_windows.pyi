from mortcore._arrays import BoolArray, FloatArray, IntArray

def lee_carter(
    deaths: FloatArray,
    exposures: FloatArray,
    weights: FloatArray,
    firsts: IntArray,
    lasts: IntArray,
) -> tuple[FloatArray, FloatArray, FloatArray, BoolArray]: ...
