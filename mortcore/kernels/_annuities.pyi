from typing import Any

from mortcore._arrays import FloatArray, IntArray

class AnnuityScorer:
    def __init__(
        self, deaths: FloatArray, exposures: FloatArray, rows: IntArray, discounts: FloatArray
    ) -> None: ...
    def score(self, first: int, projection: Any, lead: int, out: FloatArray) -> None: ...
