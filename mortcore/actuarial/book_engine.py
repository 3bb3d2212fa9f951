"""Values a book's members under its assumptions: on the central rates, and on paths."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore._checks import number, true_or_false
from mortcore._replication import seed_key
from mortcore.actuarial import pooling
from mortcore.actuarial.basis import Basis, checked_basis
from mortcore.actuarial.closure import Closure
from mortcore.actuarial.cohorts import oldest_age
from mortcore.actuarial.contracts import Conventions, Fractional, Timing, checked_indices, chosen
from mortcore.actuarial.grid import Closing, Grid, on_paths, shared_paths, stacked
from mortcore.actuarial.interest import SpotRates, forces_of_interest, spot_rates
from mortcore.actuarial.membership import Members, refuse_rows
from mortcore.actuarial.valuing import Valuation
from mortcore.errors import MortcoreError, Remedy

_GLANCE = 2**15  # the first rows, which show whether many members are alike


@dataclass(frozen=True, eq=False)
class Assumptions:
    """The arguments of `value_book` that can change without reading the members again."""

    bases: Mapping[str, Basis[Any]]
    interest: SpotRates
    indices: Mapping[str, FloatArray]
    rise_month: int | None
    timing: Timing
    frequency: int
    fractional: Fractional
    random_deaths: bool
    level_doubt: float
    closure: Closure
    close_from: int | None

    @staticmethod
    def checked(**given: Any) -> dict[str, Any]:
        """Some of the fields, from what a user gives for them."""
        if isinstance(given.get("frequency"), str):
            remedy = Remedy("Give {frequency}, or another number.", frequency=12)
            raise MortcoreError("A book is paid in instalments.", remedy)
        true_or_false("random_deaths", given.get("random_deaths", False))
        advice = "Give a standard deviation from 0 to 0.5, such as 0.05 for 5%."
        number("level_doubt", given.get("level_doubt", 0), 0, 0.5, advice)
        readers: Any = {"bases": _named, "interest": spot_rates, "indices": checked_indices}
        return given | {name: read(given[name]) for name, read in readers.items() if name in given}

    def changed(self, changes: Mapping[str, Any]) -> Assumptions:
        """These assumptions with some replaced. Bases and indices keep their names and order."""
        changes = dict(changes)
        if unknown := sorted(changes.keys() - vars(self).keys()):
            raise MortcoreError(
                f"A valued book cannot change {unknown[0]}. Choose from {', '.join(vars(self))}."
            )
        if callable(change := changes.get("bases")):
            changes["bases"] = {key: change(basis) for key, basis in self.bases.items()}
        elif isinstance(change, Basis):
            changes["bases"] = dict.fromkeys(self.bases, change)
        changes = self.checked(**changes)
        for name in changes.keys() & {"bases", "indices"}:
            if unknown := sorted(changes[name].keys() - getattr(self, name).keys()):
                known = ", ".join(map(repr, getattr(self, name))) or "none"
                raise MortcoreError(
                    f"The book's {name} do not include {unknown[0]!r}. It has {known}."
                )
            changes[name] = {**getattr(self, name), **changes[name]}
        return replace(self, **changes)

    def grids(self) -> list[Grid]:
        """The cells of each basis."""
        return [basis.grid(Closing(self.closure, self.close_from)) for basis in self.bases.values()]


def _named(bases: Any) -> dict[str, Basis[Any]]:
    given = bases if isinstance(bases, Mapping) and bases else {"all": bases}
    return {str(key): checked_basis(f"The basis for {key!r}", given[key]) for key in given}


class BookEngine:
    """A book that is ready to be valued. Members who differ only in amount are valued as one."""

    def __init__(self, members: Members, assumed: Assumptions, now: float) -> None:
        self.members, self._grids = members, assumed.grids()
        self.paths = shared_paths(*self._grids)
        if not now and any(grid.dated for grid in self._grids):
            raise MortcoreError("These rates change with the year. Give value_book a year= first.")
        shared = assumed.timing, assumed.frequency, assumed.fractional, assumed.rise_month
        forces, indices = forces_of_interest(assumed.interest), tuple(assumed.indices.values())
        self._conventions = Conventions(now, forces, *shared, indices)
        terms, self._places = members.terms, None
        first: Any = slice(None)
        if not (np.any(terms.lump_sum) or np.any(terms.death_benefit)) and (
            alike := _alike([*members.lives, *members.spouses, *terms[1:]])
        ):
            first, self._places = alike
            terms = chosen(terms, first)._replace(amount=np.bincount(self._places, terms.amount))
        self.valuation = self._valuation(first, terms)

    def _valuation(self, rows: Any, terms: Any) -> Valuation:
        own, spouses = chosen(self.members.lives, rows), chosen(self.members.spouses, rows)
        # The engine needs a life in every place, so a single member stands in for the spouse.
        single = spouses.basis < 0
        spouses = spouses._replace(
            basis=np.where(single, own.basis, spouses.basis),
            age=np.where(single, own.age, spouses.age),
            duration=np.where(single, own.duration, np.inf) if np.ndim(own.duration) else np.inf,
        )
        youngest, oldest = (
            min(own.age.min(), spouses.age.min()),
            max(own.age.max(), spouses.age.max()),
        )
        for basis, grid in enumerate(self._grids):
            if youngest < grid.first_age or oldest >= grid.top_age + 1:
                self._refuse_outside(basis, grid)
        return Valuation(self._grids, [own, spouses], terms, self._conventions, to_extinction=True)

    def _refuse_outside(self, basis: int, grid: Grid) -> None:
        """Name a life that is younger than its basis, or older than anyone on it gets."""
        for whose, lives in ("member", self.members.lives), ("spouse", self.members.spouses):
            its = lives.basis == basis
            wrong = its & (lives.age < grid.first_age) & (lives.duration >= grid.select_period)
            if (its & (lives.age >= grid.top_age + 1)).any():
                wrong |= its & (lives.age >= oldest_age(grid, self._conventions.now))
            message = (
                f"the {whose}'s age is {{:.4g}}, but the basis has ages {grid.first_age} to "
                f"{grid.top_age}. Correct it, or use a basis that covers that age, such as two "
                "tables joined."
            )
            refuse_rows(self.members.where, wrong, message, lives.age)

    def central(self) -> tuple[FloatArray, FloatArray]:
        """Each member's value, and the cash flows up to the last that counts."""
        values, flows = self.valuation.central
        if self._places is not None:
            amounts = self.valuation.terms.amount
            unit_values = values / np.where(amounts, amounts, 1)
            values = unit_values[self._places] * self.members.terms.amount
        counting = np.flatnonzero(flows > 1e-13 * flows.max())
        return values, flows[: counting.max(initial=0) + 1]

    @cached_property
    def persons(self) -> IntArray:
        """Each row's person."""
        persons = self.members.persons
        return np.arange(len(self.members.table)) if persons is None else persons

    def drawn_lives(self, one_year: bool) -> tuple[Valuation, Callable[[FloatArray], FloatArray]]:
        """The book row by row, and what turns (persons, 2, paths) random numbers into its draws.

        Over the run-off, whether a spouse exists is drawn too. One year does not reveal that.
        """
        terms = self.members.terms
        exists = np.ones((len(self.persons), 2, 1))
        if not one_year:
            exists[:, 1, 0], terms = np.maximum(terms.married, 1e-300), terms._replace(married=1.0)
        valuation = self._valuation(slice(None), terms)
        return valuation, lambda uniforms: uniforms[self.persons] / exists

    def on_paths(self, *, random_deaths: bool = False, cash_flows: bool = False) -> FloatArray:
        """The total on each path as one row, or a row of cash flows for each year."""
        assert self.paths is not None
        key, one_year = seed_key(self.paths.seed, "lives"), self.paths.one_year
        if random_deaths:
            valuation, to_draws = self.drawn_lives(one_year)
            shape = self.persons.max() + 1, 2
        else:
            valuation = self.valuation
            expected = pooling.quickest(valuation, self.paths, cash_flows=cash_flows)

        def measure(found: list[FloatArray], chunk: range | None) -> FloatArray:
            assert chunk is not None
            rates = stacked(found)
            if rates.shape[1] < len(chunk):  # No member is on a basis that has paths.
                rates = rates.repeat(len(chunk), axis=1)
            if not random_deaths:
                return expected(rates)

            def draws(some: slice) -> FloatArray:
                streams = (np.random.default_rng([key, path]) for path in chunk[some])
                return to_draws(np.stack([stream.random(shape) for stream in streams], axis=2))

            return valuation.on_paths(rates, cash_flows, draws, float(one_year))

        return on_paths(self.paths, valuation.lookups, measure, valuation.span if cash_flows else 1)


def _alike(columns: Sequence[Any]) -> tuple[IntArray, IntArray] | None:
    """One row of each set that has equal `columns`, and each row's set; unless few are equal."""
    import pandas as pd

    arrays = [column for column in columns if np.ndim(column)]
    weights = np.random.default_rng(0).uniform(1, 2, len(arrays))

    def sets(rows: slice) -> tuple[IntArray, Any]:
        parts = (np.fmin(column[rows], 1e4) * w for column, w in zip(arrays, weights, strict=True))
        return pd.factorize(reduce(np.add, parts))

    places, distinct = sets(slice(_GLANCE))
    if len(distinct) > 0.9 * len(places):
        return None
    places, distinct = sets(slice(None))
    first = np.empty(len(distinct), np.int64)
    first[places] = np.arange(len(places))
    # Unequal rows can have one weighted sum only by an accident of rounding.
    equal = (
        (each == column) | (each != each) for column in arrays for each in [column[first][places]]
    )
    return (first, places) if all(each.all() for each in equal) else None
