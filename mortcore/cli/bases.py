"""The flags that build a basis from published tables, scales and saved fits."""

from __future__ import annotations

import inspect
import os
import re
import shlex
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import click

from mortcore._notes import collecting, warn
from mortcore.cli.options import TABLE_OPTIONS, F, flag_name, reader_flags, together
from mortcore.data.labels import sex_of
from mortcore.errors import MortcoreError, Note, Remedy

if TYPE_CHECKING:
    from mortcore.actuarial.basis import Basis

_HORIZON = 100  # of a saved fit's table, unless --years says otherwise


def _by_sex(flag: str, metavar: str, help: str, kind: Any, **more: Any) -> Any:
    """A flag that may be repeated as male=... and female=...; a bare value serves the rest."""

    def split(context: Any, option: Any, texts: tuple[str, ...]) -> dict[str, Any]:
        given: dict[str, Any] = {}
        for text in texts:
            key, named, rest = ("", "", "") if os.path.exists(text) else text.partition("=")
            key = sex_of(key) if named else ""
            if key in given:
                raise click.BadParameter("Give one for each sex, as male=... and female=...")
            given[key] = click.types.convert_type(kind).convert(
                rest if named else text, option, context
            )
        return given

    return click.option(
        flag, metavar=f"[SEX=]{metavar}", multiple=True, callback=split, help=help, **more
    )


def moment(text: str) -> float | str:
    """A year as a number, or else the text of a date."""
    with suppress(ValueError):
        return int(text) if text.isdecimal() else float(text)
    return text


def _factor(text: str) -> float | dict[float, float]:
    """Parse --factor: one number, or AGE:FACTOR pairs.

    An age that comes twice falls through to `float`, whose ValueError makes click refuse the text.
    """
    points = [point.split(":") for point in text.split(",")]
    by_age = {float(age): float(factor) for age, factor in points} if ":" in text else {}
    return by_age if len(by_age) == len(points) else float(text)


def basis_options(command: F) -> F:
    """Add the flags that `BasisFlags` takes."""
    flags = [
        _by_sex(
            "--basis",
            "FILE",
            "A mortality table, or a fit saved as .mort. FILE#NAME chooses among several, and "
            "the flags of inspect may follow: 'FILE#NAME --cells B4:F40'.",
            click.STRING,
            required=True,
        ),
        _by_sex("--join", "FILE", "The table that takes over at --join-age.", click.STRING),
        _by_sex("--join-age", "AGE", "Such as the retirement age.", click.INT),
        _by_sex("--shift", "YEARS", "Rate lives this much older, such as -0.5.", click.FLOAT),
        _by_sex("--factor", "X", "Multiply q: by 0.9, or by age as in 60:0.8,90:1.", _factor),
        _by_sex("--improve", "FILE", "An improvement scale, or a saved fit.", click.STRING),
        _by_sex("--base-year", "YEAR", "The year, or the date, of the table's rates.", moment),
        _by_sex(
            "--rebase", "YEAR", "Let the risk in the trend run only from this year.", click.INT
        ),
        click.option(
            "--paths",
            type=click.IntRange(min=1),
            metavar="N",
            help="Simulate this many paths of each saved fit.",
        ),
        click.option(
            "--one-year", is_flag=True, help="Make each path a refit to one more simulated year."
        ),
        click.option("--seed", default=1, metavar="N", show_default=True, help="Of the paths."),
    ]
    return together(*flags)(command)


@dataclass(frozen=True, eq=False)
class BasisFlags:
    """What was asked for. The steps are taken in the order of these fields."""

    basis: Mapping[str, str]
    join: Mapping[str, str]
    join_age: Mapping[str, int]
    shift: Mapping[str, float]
    factor: Mapping[str, Any]
    improve: Mapping[str, str]
    base_year: Mapping[str, float | str]
    rebase: Mapping[str, int]
    paths: int | None
    one_year: bool
    seed: int

    @property
    def files(self) -> list[str]:
        """The files that the flags name, which no output may replace."""
        named = (*self.basis.values(), *self.join.values(), *self.improve.values())
        return [_file_and_name(text)[0] for text in named]

    def build(self) -> dict[str, Basis[Any]]:
        """A basis for each sex that a flag names, or one under "" for everyone."""
        fits = [file for file in self.files if _is_fit(file)]
        if self.one_year and not self.paths:
            raise MortcoreError("--one-year needs the number of refits. Add --paths 10000.")
        if self.paths and not fits:
            raise MortcoreError("--paths needs a saved fit (.mort) in --basis or --improve.")
        projected = cache(self._projected)  # Several flags or sexes may name the same fit.
        # The keys are whatever stands before "=" in any flag: a sex, or another name of a basis.
        keys = {key: None for flag in vars(self).values() if isinstance(flag, dict) for key in flag}
        keys.pop("", None)
        if stray := sorted(keys.keys() - self.basis.keys() - {"male", "female"}):
            raise MortcoreError(
                f"A flag is given for {stray[0]!r}, which has no --basis. Write male= or female=, "
                f"or add --basis {stray[0]}=FILE."
            )
        # A bare --basis serves each sex apart, if a group's fit or another flag tells them apart.
        has_group = any(isinstance(projected(file), Mapping) for file in fits)
        if "" in self.basis and (has_group or keys.keys() & {"male", "female"}):
            keys |= dict.fromkeys(["male", "female"])
        return {key: self._basis_for(key, projected) for key in keys or [""]}

    def _basis_for(self, key: str, projected: Any) -> Basis[Any]:
        """The basis of one sex. `projected` gives a saved fit's forecast or paths."""
        from mortcore.actuarial.tables.reading import read_improvement_scale, read_mortality_table
        from mortcore.estimation.storage import load

        def given(name: str, needed: bool = False) -> Any:
            """A flag's value for this sex, or else its bare value."""
            values = getattr(self, name)
            if needed and not values.keys() & {key, ""}:
                whose = key or "the basis"
                raise MortcoreError(f"{flag_name(name)} is missing for {whose}. Add it.")
            return values.get(key, values.get(""))

        def read(text: str, reader: Any = read_mortality_table) -> Any:
            """The table, scale or projected fit that FILE#NAME stands for."""
            file, name = _file_and_name(text)
            if os.path.isdir(file):
                raise MortcoreError(
                    f"{file} is a folder. If it holds deaths and exposures, give the file that "
                    f"`mortcore fit {file} --model pooled --out fit.mort` writes."
                )
            if file.lower().endswith(".mcb"):
                return _population(load(file), file, name, key)
            if not _is_fit(file):
                return _read_table(reader, file, name)
            found = projected(file)
            return _population(found, file, name, key) if isinstance(found, Mapping) else found

        basis: Basis[Any] = read(given("basis", True))
        if given("join") or given("join_age"):
            basis = basis.joined(read(given("join", True)), given("join_age", True))
        if given("shift"):
            basis = basis.shifted(given("shift"))
        if given("factor") is not None:
            basis = basis.scaled(given("factor"))
        if self.improve or self.base_year or self.rebase:
            by = read(given("improve", True), read_improvement_scale)
            basis = basis.improved(by, given("base_year", True), rebase=given("rebase"))
        return basis

    def _projected(self, file: str) -> Any:
        """A saved fit's forecast, its scenarios, or next year's refits."""
        from mortcore.estimation.storage import load

        fit = load(file)
        if self.paths is None:
            return fit.forecast(_HORIZON)
        if self.one_year:
            return fit.next_year(self.paths, seed=self.seed)
        return fit.forecast(_HORIZON).simulate(self.paths, seed=self.seed)


def _file_and_name(text: str) -> tuple[str, str]:
    """The two parts of FILE#NAME, unless a file has that whole name."""
    file, marked, name = text.rpartition("#")
    return (file, name) if marked and not os.path.exists(text) else (text, "")


def _read_table(reader: Callable[..., Any], file: str, after: str) -> Any:
    """Read a table or a scale by what follows its #: a name, and then any reading flags."""
    name, *flags = re.split(r"(?:^| )(?=--\w)", after, maxsplit=1)
    # An empty command with the flags of `inspect` lets click parse and check them in the same way.
    parser = click.command(add_help_option=False)(reader_flags(TABLE_OPTIONS)(lambda: None))
    try:
        words = [*(["--table", name] if name else []), *shlex.split("".join(flags))]
    except ValueError as error:
        raise MortcoreError(f"The flags after {file}# cannot be split ({error}).") from None
    given = parser.make_context(f"{file}#", words).params
    options = {key: value for key, value in given.items() if value not in (None, ())}
    if wrong := sorted(options.keys() - inspect.signature(reader).parameters.keys()):
        raise MortcoreError(f"{flag_name(wrong[0])} does not apply to {file}. Omit it.")

    def with_flag_position(note: Note) -> Note:
        """Add to advice that names a reading flag that it goes after the #.

        Given to the command itself, the same flag would apply to the file of members or records.
        """
        if note.remedy.options.keys().isdisjoint(given):
            return note
        where = f"Put it after the file's name and a #, in quotes: '{file}#--flag VALUE'."
        return Note(note.code, note.text, Remedy(f"{note.remedy.command} {where}"), note.subject)

    try:
        with collecting() as notes:
            found = reader(file, **options)
    except MortcoreError as error:
        raise MortcoreError(with_flag_position(error.note)) from None
    warn(*map(with_flag_position, notes))
    return found


def _is_fit(file: str) -> bool:
    return file.lower().endswith(".mort")


def _population(group: Mapping[str, Any], file: str, name: str, sex: str) -> Any:
    """A group's population by its name, with or without the sex."""
    if name in group:
        return group[name]
    found = [each for each in group if {*name.split(), sex} <= set(each.split())]
    if len(found) != 1:
        raise MortcoreError(
            f"{file} holds {len(found)} {f'{name} {sex}'.strip()} populations. Choose one of "
            f"{', '.join(group)}, as '{file}#{next(iter(group))}'."
        )
    return group[found[0]]
