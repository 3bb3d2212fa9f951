from mortcore._arrays import FloatArray

class Law:
    def __init__(
        self,
        loadings: FloatArray,
        trends: int,
        persistence: float,
        fading: float,
        noise: FloatArray,
        passing: FloatArray,
        spacing: int,
        shares: FloatArray,
        age_variance: float,
        cohort_variance: float,
        least_information: float,
    ) -> None: ...
    def terms(self, states: FloatArray) -> FloatArray: ...
    def path(self, states: FloatArray, horizon: int) -> FloatArray: ...

class Filter:
    def __init__(self, law: Law, state: FloatArray, covariance: FloatArray) -> None: ...
    def run(
        self,
        deaths: FloatArray,
        exposures: FloatArray,
        weights: FloatArray,
        first: int,
        spent: float,
        states: FloatArray,
    ) -> tuple[FloatArray, FloatArray, float]: ...
