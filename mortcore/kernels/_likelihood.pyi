from mortcore._arrays import FloatArray

def instruction_set() -> str: ...
def goodness(
    family: int,
    deaths: FloatArray,
    exposures: FloatArray,
    weights: FloatArray,
    predictor: FloatArray,
) -> tuple[float, float]: ...
