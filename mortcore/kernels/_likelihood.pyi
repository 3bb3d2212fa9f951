from mortcore._arrays import FloatArray, IntArray

def instruction_set() -> str: ...
def goodness(
    family: int,
    deaths: FloatArray,
    exposures: FloatArray,
    weights: FloatArray,
    predictor: FloatArray,
) -> tuple[float, float]: ...
def deaths_by_broad_age(
    family: int,
    deaths: FloatArray,
    exposures: FloatArray,
    weights: FloatArray,
    predictor: FloatArray,
    ages: IntArray,
    ends: tuple[int, ...],
) -> list[tuple[int, int, float, float]]: ...
def predictor_surface(
    loadings: FloatArray,
    indices: FloatArray,
    effect: FloatArray | None,
    shifts: IntArray | None,
    deaths: FloatArray,
    weights: FloatArray,
) -> FloatArray: ...
def squared_errors(
    log_rates: FloatArray, deaths: FloatArray, exposures: FloatArray
) -> FloatArray: ...
def logits_to_log_rates(values: FloatArray) -> None: ...
