from mortcore._arrays import FloatArray

PENALTIES: int

def smooth(
    values: FloatArray,
    weights: FloatArray,
    bands: FloatArray,
    grid: FloatArray,
    start: int,
    curves: FloatArray,
    penalties: FloatArray,
) -> bool: ...
