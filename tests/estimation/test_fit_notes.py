"""A fit's notes have codes, keep them in a file, and give advice that suits the model."""

import dataclasses
import hashlib
import json
import zipfile

import numpy as np
import pytest

import mortcore as mc
from mortcore.errors import Remedy

DATA = mc.demo(1).popitem()[1].select(ages=(60, 79), years=(1990, 2019))
NOTE = mc.Note("my-code", "Some are odd.", Remedy("Pass {ages}.", ages=(60, 70)), "Men")


def codes(fit):
    return [note.code for note in fit.notes]


def with_cells(deaths, exposures):
    return mc.Surface(deaths, exposures, ages=DATA.ages, years=DATA.years)


def saved(path, edit=lambda fit: None):
    """A file with two notes, after `edit` has changed the fit's entry in its manifest."""
    fit = mc.CBD().fit(DATA)
    fit.notes = [NOTE, "Plain text."]
    fit.save(path)
    with zipfile.ZipFile(path) as archive:
        files = {name: archive.read(name) for name in archive.namelist() if name != "SHA256SUMS"}
    manifest = json.loads(files["manifest.json"])
    assert (manifest["version"], manifest["fit"]["notes"]) == (1, [str(NOTE), "Plain text."])
    edit(manifest["fit"])
    files["manifest.json"] = json.dumps(manifest).encode()
    sums = "".join(f"{hashlib.sha256(text).hexdigest()}  {name}\n" for name, text in files.items())
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in {**files, "SHA256SUMS": sums}.items():
            archive.writestr(name, content)
    return path


def test_a_saved_note_keeps_its_code_and_remedy(tmp_path):
    note, plain = mc.load(saved(tmp_path / "a.mort")).notes
    assert (note, note.code, note.subject, note.text) == (NOTE, "my-code", "Men", "Some are odd.")
    assert (note.remedy, note.remedy.command) == ("Pass ages=(60, 70).", "Pass --ages 60-70.")
    assert plain.code == "other"


def test_an_older_file_has_the_code_other(tmp_path):
    fit = mc.load(saved(tmp_path / "a.mort", lambda fit: fit.pop("note_details")))
    assert (fit.notes, codes(fit)) == ((NOTE, "Plain text."), ["other", "other"])


@pytest.mark.parametrize("change", [{"code": 3}, {"text": "Another."}, {"remedy": None}])
def test_damaged_details_are_refused(tmp_path, change):
    with pytest.raises(mc.MortcoreError, match="damaged"):
        mc.load(saved(tmp_path / "a.mort", lambda fit: fit["note_details"][0].update(change)))


def test_plain_text_from_a_users_model_becomes_a_note():
    @dataclasses.dataclass(frozen=True)
    class Chatty(mc.CBD):
        def solve(self, data, start):
            return super().solve(data, start)._replace(notes=["Mind this."])

    with pytest.warns(mc.DataWarning["other"], match="Mind this"):
        assert codes(Chatty().fit(DATA)) == ["other"]


@pytest.mark.parametrize(("model", "clips"), [(mc.LeeCarter(), False), (mc.APC(), True)])
def test_clipping_cohorts_is_advised_only_for_a_cohort_term(model, clips):
    fit = model.fit(DATA)
    fit.converged = False
    with pytest.warns(mc.ConvergenceWarning["not-converged"]) as caught:
        fit.forecast(1)
    assert ("--clip 3" in caught[0].message.note.command) == clips


def test_a_year_with_fewer_cells_than_terms_is_named():
    weights = np.ones(DATA.shape)
    weights[1:, 5] = 0
    data = mc.Surface(DATA.deaths, DATA.exposures, weights=weights)
    with pytest.warns(mc.DataWarning["undetermined-parameters"], match="Year 1995"):
        mc.CBD().fit(data)


def test_an_age_seen_in_two_years_has_an_unsettled_trend():
    deaths, exposures = DATA.cells.deaths.copy(), DATA.cells.exposures.copy()
    deaths[-1], exposures[-1] = 0, 0
    deaths[-1, 14:16], exposures[-1, 14:16] = (50, 2), 100
    fit = mc.LeeCarter().fit_quietly(with_cells(deaths, exposures))
    assert codes(fit) == ["missing-cells", "unsettled-trend"]


def test_classic_lee_carter_interpolates_an_age_without_deaths():
    deaths = DATA.cells.deaths.copy()
    deaths[7] = 0
    with pytest.warns(mc.DataWarning["interpolated-ages"], match="Ages 67 "):
        level = mc.ClassicLeeCarter().fit(with_cells(deaths, DATA.cells.exposures)).params["a"]
    assert level[67] == pytest.approx((level[66] + level[68]) / 2)


def test_mp_style_says_that_it_gave_half_a_death():
    deaths = DATA.cells.deaths.copy()
    deaths[7, 7] = 0
    with pytest.warns(mc.DataWarning["zero-deaths"], match="1 cell "):
        mc.MPStyle().fit(with_cells(deaths, DATA.cells.exposures))


@pytest.mark.parametrize(("years", "expected"), [(75, []), (76, ["long-history"])])
def test_apci_doubts_a_long_history(years, expected):
    deaths = np.full((5, years), 100.0)
    data = mc.Surface(deaths, 100 * deaths, ages=range(60, 65), years=range(1900, 1900 + years))
    assert codes(mc.APCI().fit_quietly(data)) == expected


def test_apci_keeps_the_provenance_of_data_that_it_weights():
    assert mc.APCI(year_weights={2019: 0.5}).fit(DATA).data.provenance == "synthetic"


def test_a_graduation_carries_its_notes():
    deaths = DATA.deaths[2000].copy()
    deaths[62] = 0
    with pytest.warns(mc.DataWarning["zero-deaths"]):
        graduation = mc.graduate(deaths, DATA.exposures[2000], form="normal")
    assert codes(graduation.extend(ages=(60, 90))) == ["zero-deaths"]
