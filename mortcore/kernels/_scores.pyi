from typing import Any

from mortcore._arrays import FloatArray

class Scorer:
    def __init__(
        self, deaths: FloatArray, exposures: FloatArray, widths: FloatArray, horizon: int, z: float
    ) -> None: ...
    def score(
        self, first: int, projection: Any, lead: int, by_year: FloatArray, by_age: FloatArray
    ) -> int: ...

def chance_errors(
    deaths: FloatArray, exposures: FloatArray, scored: FloatArray, first: int, table: FloatArray
) -> FloatArray: ...
