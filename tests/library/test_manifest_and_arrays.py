"""What every export says of how it was made, paths as plain arrays, and shared draws."""

import json
from functools import cache
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import mortcore as mc
from mortcore.actuarial.manifest import Manifest
from tests.library.samples import with_failed_path

TABLE = mc.MortalityTable({age: min(0.01 * 1.1 ** (age - 60), 1) for age in range(60, 111)})


@cache
def group():
    demo, names = mc.demo(2), {"men": "synthetic steady", "women": "synthetic kinked"}
    return {
        key: demo[name].select(ages=(60, 89), years=(1985, 2015)) for key, name in names.items()
    }


@cache
def fit(name="men"):
    return mc.LeeCarter().fit(group()[name])


def manifest_in(path):
    if path.suffix == ".xlsx":
        about = dict(pd.read_excel(path, "about", header=None).to_numpy())
        return json.loads("".join(text for key, text in about.items() if "manifest" in key))
    if path.suffix == ".parquet":
        return json.loads(pd.read_parquet(path).attrs["manifest"])
    if path.suffix == ".xml":
        return json.loads(ElementTree.parse(path).find(".//Comments").text)
    if path.suffix == ".mcb":
        return mc.load(path)["basis"].manifest
    return json.loads(path.with_name(f"{path.name}.json").read_text())


def test_every_format_has_the_same_manifest(tmp_path):
    basis, found = TABLE.improved(fit().forecast(5), 2012).scaled(0.9), []
    for suffix in (".xlsx", ".parquet", ".xml", ".mcb", ".npy", ".csv"):
        basis.export(tmp_path / f"a{suffix}", manifest=suffix == ".csv")
        found.append(manifest_in(tmp_path / f"a{suffix}"))
    assert found == [found[0]] * 6
    assert sorted(path.name for path in tmp_path.glob("*.json")) == ["a.csv.json", "a.npy.json"]
    assert list(found[0]["populations"]) == [group()["men"].fingerprint()]
    assert found[0]["mortcore"] == mc.__version__


def test_forecasts_tables_and_scales_export_theirs_too(tmp_path):
    fit().forecast(5).export(tmp_path / "a.csv", "long", manifest=True)
    assert manifest_in(tmp_path / "a.csv")["bases"]["basis"]["basis"]["horizon"] == 5
    TABLE.export(tmp_path / "a.csv", manifest=True)
    assert manifest_in(tmp_path / "a.csv")["bases"]["basis"]["basis"]["q"]["60"] == 0.01
    mc.ImprovementScale(0.02).export(tmp_path / "a.xlsx")
    assert manifest_in(tmp_path / "a.xlsx")["bases"]["basis"]["basis"]["rates"] == {"0": 0.02}


def test_bases_that_differ_have_different_manifests():
    forecast, data = fit().forecast(5), group()["men"]
    scale = forecast.improvement_scale()
    bases = [
        forecast,
        fit().forecast(5, lookback=10),
        fit().forecast(5, period_model=mc.ARIMA()),
        mc.LeeCarter().fit(data.exclude(years=[2000])).forecast(5),
        *(mc.TVC(order=order).fit(data).forecast(5) for order in (2, 3)),
        *(fit().bootstrap(2, seed=seed).forecast(5) for seed in (1, 2)),
        *(forecast.simulate(3, seed=seed) for seed in (1, 2)),
        *(fit().next_year(2, seed=seed) for seed in (1, 2)),
        *(forecast.scaled(factor) for factor in (0.9, 0.9000001)),
        *(
            TABLE.improved(by, 2012)
            for by in (scale, mc.ImprovementScale(scale.rates / 2, name=scale.name))
        ),
        TABLE.improved(scale, 2012, decimals=6),
        mc.MortalityTable(TABLE.q**1.1).improved(scale, 2012),
    ]
    assert len({Manifest({"a": {"basis": basis}}).text for basis in bases}) == len(bases)


def test_a_groups_population_names_all_the_others_once():
    manifest = Manifest(
        {n: {"basis": each} for n, each in mc.LiLee().fit_quietly(group()).forecast(5).items()}
    )
    assert manifest.content["groups"] == [{n: data.fingerprint() for n, data in group().items()}]
    assert manifest.content["bases"]["women"]["basis"]["fit"]["group"] == 0


def test_a_workbook_holds_a_manifest_that_is_too_long_for_a_cell(tmp_path):
    mc.MortalityTable(TABLE.q, name="x" * 70_000).scaled(1).export(tmp_path / "a.xlsx")
    assert "x" * 70_000 in json.dumps(manifest_in(tmp_path / "a.xlsx"))


def test_a_bootstraps_paths_are_written_in_order(tmp_path, monkeypatch):
    monkeypatch.setattr("mortcore.actuarial.exports._VALUES_AT_ONCE", 2_000)
    paths = fit().bootstrap(5, seed=1).forecast(4).simulate(20, seed=1)
    expected = np.array([paths.table(path=path) for path in range(3, 19)])
    paths.export(tmp_path / "a.npy", paths=range(3, 19))
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), expected)
    assert manifest_in(tmp_path / "a.npy")["bases"]["basis"]["written paths"] == [3, 18]
    paths.export(tmp_path / "a.parquet", paths=range(3, 19))
    rows = pd.read_parquet(tmp_path / "a.parquet")
    assert rows["path"].unique().tolist() == list(range(3, 19))
    np.testing.assert_array_equal(rows["q"], expected.ravel())


def test_a_whole_group_goes_to_one_array_without_its_failed_paths(tmp_path):
    paths = mc.LiLee().fit_quietly(group()).forecast(4).simulate(3, seed=1)
    bases = {"men": paths["men"], "women": with_failed_path(paths["women"], 1), "table": TABLE}
    for suffix in (".npy", ".parquet"):
        mc.write_bases(bases, tmp_path / f"a{suffix}", years=(2016, 2019))
    q, rows = np.load(tmp_path / "a.npy"), pd.read_parquet(tmp_path / "a.parquet")
    assert q.shape == (3, 2, 61, 4)
    for number, name in enumerate(paths):
        np.testing.assert_array_equal(q[number], [paths[name].table(path=path) for path in (0, 2)])
        np.testing.assert_array_equal(rows["q"][rows["basis"] == name], q[number].ravel())
    np.testing.assert_array_equal(
        q[2, 1, :, 3], TABLE.table()["q"].reindex(range(60, 121)).fillna(1)
    )


def couple(men, women):
    return mc.JointLife(mc.Life(men, 65), mc.Life(women, 65)).annuity(2016, interest=0.03)


def test_separate_fits_with_one_seed_are_warned_of(tmp_path):
    men, women = (fit(name).forecast(5).simulate(50, seed=1) for name in group())
    values = [each.annuity(65, interest=0.03) for each in (men, women)]
    assert np.corrcoef(values)[0, 1] > 0.99
    later = {name: data.select(years=(1990, None)) for name, data in group().items()}
    one, other = (
        mc.LiLee().fit_quietly(each).forecast(5).simulate(5, seed=1) for each in (group(), later)
    )
    members = pd.DataFrame({"sex": ["M", "F"], "age": 65, "amount": 1})
    for together in [
        lambda: couple(TABLE.improved(men, 2012), women.scaled(0.9)),
        lambda: couple(one["men"], other["women"]),
        lambda: couple(*(fit(name).next_year(2, seed=1) for name in group())),
        lambda: mc.value_book(
            members, {"male": men, "female": women}, 2016, interest=0.03
        ).summary(),
        lambda: mc.write_bases({"men": men, "women": women}, tmp_path / "a.mcb"),
    ]:
        with pytest.warns(mc.DataWarning["shared-draws"]):
            together()


def test_true_groups_other_seeds_and_one_population_are_not(tmp_path):
    together = mc.LiLee().fit_quietly(group())
    together.save(tmp_path / "fit.mort")
    again = mc.load(tmp_path / "fit.mort")
    for pair in [
        together.values(),
        together.bootstrap(2, seed=1).values(),
        (together["men"], again["women"]),
        (fit(), mc.CBD().fit(group()["men"])),
        (fit("women"), together["men"]),
    ]:
        assert len(couple(*(each.forecast(5).simulate(5, seed=1) for each in pair))) == 5
    couple(*(fit(name).forecast(5).simulate(5, seed=len(name)) for name in group()))
