"""What a group's fit makes for each of its populations: forecasts, scenarios and bootstraps."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any, Self, TypeVar

from mortcore._calls import explained
from mortcore._checks import counted
from mortcore._files import TABLE_SUFFIXES, PathLike, check_output, write_table
from mortcore._notes import a_few, collecting, merged, warn
from mortcore._replication import chosen_seed
from mortcore.errors import MortcoreError, Note
from mortcore.estimation.bootstrap import Bootstrap
from mortcore.projection.forecast import Forecast
from mortcore.projection.options import ForecastOptions, with_options_as_keywords
from mortcore.projection.scenarios import Scenarios

if TYPE_CHECKING:
    import pandas as pd

    from mortcore.estimation.group import GroupFit

ValueT = TypeVar("ValueT")


class UnknownPopulationError(MortcoreError, KeyError):
    """A name that the group lacks."""

    __str__ = MortcoreError.__str__  # KeyError would put the message in quotes


class ByPopulation(Mapping[str, ValueT]):
    """A value for each population of a group, by name, in the order that they were given."""

    def __init__(self, populations: Mapping[str, ValueT]) -> None:
        self._populations = dict(populations)

    @property
    def _first(self) -> ValueT:
        """Any one value, from which to read what all of them have in common."""
        return next(iter(self._populations.values()))

    def __getitem__(self, name: str) -> ValueT:
        if name in self:
            return self._populations[name]
        near = get_close_matches(str(name), list(self), cutoff=0.5) or list(self)
        remedy = f"Give a name as in list(group), such as {a_few([*map(repr, near)])}."
        raise UnknownPopulationError(f"The group has no population {name!r}.", remedy)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and name in self._populations

    def __iter__(self) -> Iterator[str]:
        return iter(self._populations)

    def __len__(self) -> int:
        return len(self._populations)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """Tell a user who asks the group for a population's attribute to choose one first."""
            if name.startswith("_") or name not in dir(self._first):
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            example = f"[{next(iter(self))!r}].{name}"
            raise AttributeError(f"Each population has its own {name}. Choose one first: {example}")


class GroupScenarios(ByPopulation[Scenarios]):
    """Each population's `Scenarios`, in which path p is one world for all.

    Made by `GroupForecast.simulate`.
    """

    @property
    def seed(self) -> int:
        """The seed that was given or drawn, which repeats these paths."""
        return self._first.seed

    def export(self, path: PathLike, **keywords: Any) -> None:
        """Write every population's closed tables to one file, in which path p is one world.

        Parameters
        ----------
        path : str or path
            A .mcb, .npy or .parquet file.
        **keywords
            Those of `mortcore.write_bases`, such as `years` and `paths`.
        """
        from mortcore.actuarial.exports import write_bases

        write_bases(self, path, **keywords)

    def __repr__(self) -> str:
        paths = counted(len(self._first), "joint path")
        return f"<GroupScenarios: {paths}, seed {self.seed}, of {a_few(list(self))}>"


class GroupForecast(ByPopulation[Forecast]):
    """Each population's `Forecast`, from its own last year. Made by `GroupFit.forecast`."""

    def __init__(self, fit: GroupFit, populations: Mapping[str, Forecast]) -> None:
        super().__init__(populations)
        self.fit = fit
        """The group's fit, which has its model and its data."""

    @property
    def notes(self) -> tuple[Note, ...]:
        """The notes of the populations' forecasts, each under the names of those that have it."""
        return merged({name: forecast.notes for name, forecast in self.items()})

    def simulate(
        self, paths: int, *, seed: int | None = None, workers: int | None = None
    ) -> GroupScenarios:
        """Draw joint scenarios, in which populations share the errors that they have in common.

        Parameters
        ----------
        paths : int
            The number of paths.
        seed : int, optional
            Repeats the paths. By default one is drawn.
        workers : int, optional
            The number of threads, by default one for each core.

        Returns
        -------
        GroupScenarios
            Each population's paths, by name.
        """
        seed = chosen_seed(seed)
        return GroupScenarios(
            {name: each.simulate(paths, seed=seed, workers=workers) for name, each in self.items()}
        )

    def expectancy(self, ages: Iterable[int] | int | None = None, **options: Any) -> pd.DataFrame:
        """Every population's period and cohort life expectancy, with ranges from joint scenarios.

        Parameters
        ----------
        ages : int or iterable of int, optional
            By default every fitted age. With many populations, choose a few ages and years.
        **options
            `years`, `level`, `paths`, `seed`, `closure` and `close_from`, as in
            `Forecast.expectancy`.

        Returns
        -------
        pandas.DataFrame
            The tables of `Forecast.expectancy`, one under another, with a `population` column.

        Examples
        --------
        >>> group = {name: data.select(ages=(60, 89)) for name, data in mc.demo(2).items()}
        >>> forecasts = mc.PooledEnsemble().fit(group).forecast(10)
        >>> forecasts.expectancy(65, years=2030, paths=200)["population"].tolist()
        ['synthetic steady', 'synthetic kinked']
        """
        ages = list(ages) if isinstance(ages, Iterator) else ages
        return self._stacked(lambda forecast: forecast.expectancy(ages, **options))

    @explained('export("q.xlsx", table="closed")')
    def export(
        self, path: PathLike, table: str = "q", *, manifest: bool = False, **options: Any
    ) -> None:
        """Write one table for all the populations, with a `population` column.

        Parameters
        ----------
        path : str or path
            A .csv, .xlsx, .parquet or .json file.
        table : str, default "q"
            Any of the tables of `Forecast.export`.
        manifest : bool, default False
            Whether to write the manifest beside the file, with ".json" added to its name.
        **options
            `cohort`, `years`, `closure` and `close_from`, as in `Forecast.export`.
        """
        from mortcore.projection import export

        cohort = options.pop("cohort", None)
        export.check_export(None, table, cohort, **options)
        check_output(path, TABLE_SUFFIXES)
        frame = self._stacked(lambda each: export.forecast_table(each, table, cohort, **options))
        about = {"table": export.DESCRIPTIONS[table].format(cohort=cohort), "fit": self.fit.title()}
        record = export.manifest_of(self, table, cohort, **options)
        with record.accompanying(path, manifest):
            write_table(frame, path, about=about | record.about())

    def _stacked(self, table_of: Callable[[Forecast], pd.DataFrame]) -> pd.DataFrame:
        """Each population's table under its name, with their years in order and one warning."""
        import pandas as pd

        tables, notes = {}, {}
        for name, forecast in self.items():
            try:
                with collecting() as notes[name]:
                    tables[name] = table_of(forecast)
            except MortcoreError as error:
                raise MortcoreError(error.note.about(name)) from error
        warn(*merged(notes))
        frame = pd.concat(tables, names=["population", None]).droplevel(1).reset_index()
        return frame[sorted(frame.columns, key=lambda name: 0 if isinstance(name, str) else name)]

    def checked(self) -> Self:
        """Warn of the notes, and return this forecast."""
        warn(*self.notes)
        return self

    @explained("plot(ages=[65, 80]), or choose a population for its other plots")
    def plot(self, *, ages: list[int] | None = None) -> Any:
        """Draw the populations' fitted and projected rates together.

        Parameters
        ----------
        ages : list of int, optional
            The ages to draw, by default a few from young to old.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from mortcore.report import plots

        return plots.plot_group_forecast(self, ages=ages)

    def __repr__(self) -> str:
        return f"<GroupForecast of {counted(self._first.horizon, 'year')} from {self.fit.title()}>"


class GroupBootstrap(ByPopulation[Bootstrap]):
    """Each population's `Bootstrap`, with replicates in step. Made by `GroupFit.bootstrap`."""

    def __init__(self, fit: GroupFit, populations: Mapping[str, Bootstrap]) -> None:
        super().__init__(populations)
        self.fit = fit
        """The group's fit to the deaths as they were observed."""
        self.method, self.seed = self._first.method, self._first.seed
        """As in each population's `Bootstrap`."""
        self.failed = self._first.failed
        """How many replicates were refused or did not converge, and are left out for all."""

    @with_options_as_keywords
    def forecast(self, horizon: int, options: ForecastOptions) -> GroupForecast:
        """Forecast with parameter uncertainty in the intervals and scenarios.

        Parameters
        ----------
        horizon : int
            The number of years.
        jump_off, lookback, period_model : optional
            As in `Fit.forecast`.
        cohort_model, cohort_lookback, drift_uncertainty : optional
            As in `Fit.forecast`.

        Returns
        -------
        GroupForecast
            Each population's forecast, whose central rates are those of the original fit.
        """
        forecasts = {name: each.forecast_quietly(horizon, options) for name, each in self.items()}
        return GroupForecast(self.fit, forecasts).checked()

    def __repr__(self) -> str:
        replicates = counted(len(self._first), f"{self.method} replicate")
        return f"<GroupBootstrap: {replicates} of {self.fit.title()}; {self.failed:,} failed>"
