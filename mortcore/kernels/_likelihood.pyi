from mortcore._arrays import FloatArray

def instruction_set() -> str: ...
def goodness(
    family: int,
    deaths: FloatArray,
    exposures: FloatArray,
    weights: FloatArray,
    predictor: FloatArray,
) -> tuple[float, float]: ...
def squared_errors(
    log_rates: FloatArray, deaths: FloatArray, exposures: FloatArray
) -> FloatArray: ...
def logits_to_log_rates(values: FloatArray) -> None: ...
