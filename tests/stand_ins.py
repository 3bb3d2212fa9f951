"""Synthetic files with the names and layouts of the real data that the manual reads."""

import re
import zlib

import numpy as np
import pandas as pd

AGES, YEARS = np.arange(111), np.arange(1895, 2024)
SEXES = {"Female": -0.45, "Male": 0.0}
PANDEMIC = {2020: 0.15, 2021: 0.12}


def population(name, sex):
    """Deaths and exposures with steady improvement, a cohort effect and a pandemic."""
    random = np.random.default_rng([zlib.crc32(name.encode()), len(sex)])
    age = AGES[:, None]
    level = 0.02 / (1 + 3 * age) ** 1.5 + 0.0008 + 1 / (1 + np.exp(9.3 - 0.095 * age))
    loading = 0.002 + 0.02 * np.exp(-age / 25) + 0.009 * np.exp(-(((age - 62) / 28) ** 2))
    index = np.cumsum(random.normal(-1, 0.8, len(YEARS))) + 40
    cohort = 0.03 * np.sin((YEARS - age) / 9)
    excess = np.array([PANDEMIC.get(year, 0) for year in YEARS])
    rates = level * np.exp(SEXES[sex] * (1 - age / 130) + loading * index + cohort + excess)
    exposures = np.round(50 + 60_000 * np.exp(rates / 2 - np.cumsum(rates, axis=0)), 2)
    return [
        pd.DataFrame(table, AGES, YEARS) for table in (random.poisson(rates * exposures), exposures)
    ]


def write_hmd_file(path, title, tables):
    ages = [*map(str, AGES[:-1]), f"{AGES[-1]}+"]
    labels = [f"{year} {age}" for year in tables[0].columns for age in ages]
    figures = np.column_stack([table.to_numpy().T.ravel() for table in tables]).tolist()
    rows = (f"{at} {a:.6f} {b:.6f} {c:.6f}" for at, (a, b, c) in zip(labels, figures, strict=True))
    body = "\n".join(rows).replace("nan", ".")
    path.write_text(f"{title}\n\nYear Age Female Male Total\n{body}\n")


def by_cohort(table):
    return pd.DataFrame({age: table.loc[age].shift(-age) for age in AGES}).T.loc[:, :1993]


def write_country(folder):
    folder.mkdir(parents=True)
    by_sex = [population(folder.name, sex) for sex in SEXES]
    deaths, exposures = ([women, men, women + men] for women, men in zip(*by_sex, strict=True))
    rates = [by_cohort(dead / exposed) for dead, exposed in zip(deaths, exposures, strict=True)]
    for file, what, tables in [
        ("Deaths", "Deaths (period 1x1)", deaths),
        ("Exposures", "Exposure to risk (period 1x1)", exposures),
        ("cMx", "Death rates (cohort 1x1)", rates),
        ("cExposures", "Exposure to risk (cohort 1x1)", [by_cohort(each) for each in exposures]),
    ]:
        if file[0] != "c" or folder.name == "SWE":
            write_hmd_file(folder / f"{file}_1x1.txt", f"Synthetic {folder.name}, {what}", tables)


def write_tables(folder):
    deaths, exposures = (table.loc[:100, 1961:2011] for table in population("tables", "Male"))
    for name in ("ew-2014", "layouts"):
        (folder / name).mkdir()
    deaths.to_csv(folder / "ew-2014/deaths.csv")
    exposures.to_csv(folder / "ew-2014/exposures.csv")
    with pd.ExcelWriter(folder / "layouts/ons-deaths-and-populations.xlsx") as workbook:
        for sheet, table in {"EW male deaths": deaths, "EW male pops": exposures}.items():
            table.loc[60:, 2000:].to_excel(workbook, sheet_name=sheet, index_label="Age")
    long = {}
    for sex in SEXES:
        dead, exposed = (table.loc[:100, 1981:].stack() for table in population("long", sex))
        long[sex.lower()] = pd.DataFrame({"pop": exposed, "deaths": dead})
    pd.concat(long, names=["sex", "age", "year"]).to_csv(folder / "layouts/iceland-long.csv")


def write_regions(folder):
    """Two states and their sum."""
    (folder / "regions").mkdir()
    tables = {}
    for sex in SEXES:
        states = {name: population(name, sex) for name in ("NSW", "VIC")}
        for name, pair in {**states, "AUS": map(sum, zip(*states.values(), strict=True))}.items():
            dead, exposed = (table.loc[:100, 1971:2019].stack() for table in pair)
            tables[name, sex.lower()] = pd.DataFrame({"Deaths": dead, "Exposure": exposed})
    pd.concat(tables, names=["State", "Sex", "Age", "Year"]).to_csv(
        folder / "regions/australia.csv"
    )


def write_stand_ins(folder, code):
    """Add to `folder` whatever the `code` reads that is not there yet."""
    if not (folder / "layouts").exists():
        write_tables(folder)
    if "regions/" in code and not (folder / "regions").exists():
        write_regions(folder)
    for parent, countries in re.findall(r"\b(hmd(?:-2025)?)/\{?([A-Z_,]+)", code + " hmd/SWE"):
        for country in filter(None, countries.split(",")):
            if not (folder / parent / country).exists():
                write_country(folder / parent / country)
