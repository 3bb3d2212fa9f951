import numpy as np
from numpy.typing import ArrayLike, NDArray

_Floats = NDArray[np.float64]
_Positions = NDArray[np.intc]

class Years:
    n_years: int
    n_cohorts: int
    work: int
    converged: bool
    def __init__(
        self,
        family: int,
        deaths: _Floats,
        exposures: _Floats,
        weights: _Floats,
        shifts: NDArray[np.int64],
    ) -> None: ...
    def count_parameters(self, kinks: NDArray[np.intc], joined: bool) -> int: ...
    def lines(
        self, kinks: _Positions, joined: bool, evolution: DifferentialEvolution | None = None
    ) -> tuple[int, _Floats]: ...

class FitCache: ...

class Scorer:
    years: Years
    n_blocks: int
    def __init__(self, years: Years, joined: bool, cache: FitCache | None = None) -> None: ...
    def gains(self, sets: _Positions, exact: bool = True) -> _Floats: ...
    def add_segments(
        self, block: int, stops: _Positions, first: int, end: int, exact: bool, table: _Floats
    ) -> None: ...

class SearchSpace:
    count: int
    stops: _Positions
    size: float
    def __init__(self, candidates: ArrayLike, count: int, min_gap: int, n_cohorts: int) -> None: ...

class Leaderboard:
    sets: _Positions
    gains: _Floats
    def __init__(self, size: int, count: int) -> None: ...
    def merge(self, sets: _Positions, gains: _Floats) -> None: ...
    def consider(self, scorer: Scorer, sets: _Positions) -> None: ...

class Splits:
    sets: _Positions
    def __init__(self, space: SearchSpace, table: _Floats, keep: int) -> None: ...

class BranchAndBound:
    scorer: Scorer
    board: Leaderboard
    covered: float
    def __init__(self, scorer: Scorer, splits: Splits, board: Leaderboard) -> None: ...
    def begin(self, first_stop: int) -> None: ...
    def advance(self, until_work: int) -> bool: ...

class GeneticSearch:
    scorer: Scorer
    board: Leaderboard
    stalled: int
    def __init__(self, scorer: Scorer, space: SearchSpace, population: int, seed: int) -> None: ...
    def advance(self, until_work: int, patience: int) -> bool: ...

class DifferentialEvolution:
    def __init__(self, count: int, seed: int) -> None: ...

def additions(
    candidates: NDArray[np.intc], kinks: NDArray[np.intc], min_gap: int, without: int = -1
) -> tuple[NDArray[np.intc], NDArray[np.intc]]: ...
