"""A file that is not as it was written is refused, or loads as the same fit. Nothing in between."""

import hashlib
import json
import pickle
import random
import zipfile
from functools import cache

import numpy as np
import pytest

import mortcore as mc
from mortcore.estimation import storage
from tests.storage.make_fixtures import FAMILIES, members, outcome, small_fit

pytestmark = pytest.mark.kernel

JUNK = [None, True, -1, 0, 3, 10**30, 0.5, "", "x", "../../x", [], [1], [[]], {}, {"float": "nan"}]


fitted = cache(small_fit)


def models(fits):
    """The settings of these fits and of all their parts."""
    return [(fit.model, models(fit.parts)) for fit in fits]


class Saved:
    """A saved fit, taken apart for editing."""

    def __init__(self, folder, family="m6"):
        self.path = folder / "fit.mort"
        fitted(family).save(self.path)
        with zipfile.ZipFile(self.path) as archive:
            self.files = {name: archive.read(name) for name in archive.namelist()}
        self.manifest = json.loads(self.files["manifest.json"])

    def load(self, changed=(), *, sign=True, method=zipfile.ZIP_STORED):
        """Zip it up again and load it. Signing renews the checksums, as another writer would."""
        files = self.files | {"manifest.json": json.dumps(self.manifest, indent=1).encode()}
        files = {name: body for name, body in (files | dict(changed)).items() if body is not None}
        if sign:
            sums = (f"{hashlib.sha256(body).hexdigest()}  {name}\n" for name, body in files.items())
            files["SHA256SUMS"] = "".join(sums).encode()
        with zipfile.ZipFile(self.path, "w", method) as archive:
            for name, body in files.items():
                archive.writestr(name, body)
        return mc.load(self.path)


@pytest.fixture
def saved(tmp_path):
    return Saved(tmp_path)


def test_a_file_zipped_again_unchanged_loads(saved):
    assert saved.load(sign=False).loglik == fitted("m6").loglik


def test_every_truncation_is_refused(saved):
    whole = saved.path.read_bytes()
    for size in [0, 1, 2, len(whole) - 1, *random.Random(1).sample(range(len(whole)), 100)]:
        saved.path.write_bytes(whole[:size])
        with pytest.raises(mc.MortcoreError, match=r"fit\.mort: the file is damaged"):
            mc.load(saved.path)


def test_a_flipped_bit_is_refused_or_harmless(saved):
    whole, rng, refused = saved.path.read_bytes(), random.Random(2), 0
    directory = range(len(whole) - 500, len(whole))
    for place in rng.sample(range(len(whole)), 120) + rng.sample(directory, 80):
        damaged = bytearray(whole)
        damaged[place] ^= 1 << rng.randrange(8)
        saved.path.write_bytes(damaged)
        try:
            loaded = mc.load(saved.path)
        except mc.MortcoreError:
            refused += 1
        else:  # such as a date in the zip's directory
            loaded.save(saved.path)
            assert saved.path.read_bytes() == whole
    assert refused > 120


def test_an_edited_setting_fails_its_checksum(saved):
    saved.manifest["fit"]["n_params"] += 1
    with pytest.raises(mc.MortcoreError, match=r"manifest\.json fails its checksum"):
        saved.load(sign=False)


def test_each_member_is_needed_and_checked(saved):
    for name, body in saved.files.items():
        for change in (None, body[::-1]):
            with pytest.raises(mc.MortcoreError, match="damaged"):
                saved.load({name: change}, sign=False)


def test_changed_data_fail_their_fingerprint(saved):
    name = saved.manifest["surfaces"][0]["deaths"]["file"]
    with pytest.raises(mc.MortcoreError, match="fingerprint"):
        saved.load({name: (np.frombuffer(saved.files[name]) + 1).tobytes()})


def test_a_changed_link_does_not_give_the_fitted_rates(saved):
    saved.manifest["fit"]["model"]["settings"]["family"] = "poisson-log"
    with pytest.raises(mc.MortcoreError, match="do not give its fitted rates"):
        saved.load()


def slots(node):
    """Every (container, key) in a JSON document, taking one item of a list of numbers."""
    if isinstance(node, dict | list):
        keys = list(node) if isinstance(node, dict) else range(min(len(node), 2))
        for key in keys:
            yield node, key
            yield from slots(node[key])


@pytest.mark.parametrize("family", FAMILIES)
def test_junk_anywhere_in_the_manifest_is_refused_or_usable(family, tmp_path):
    saved, rng, refused = Saved(tmp_path, family), random.Random(3), 0
    for node, key in rng.choices(list(slots(saved.manifest)), k=40):
        original, node[key] = node[key], rng.choice(JUNK)
        try:
            loaded = saved.load()
            assert loaded.summary()
            if models(members(loaded)) == models(members(fitted(family))):
                np.testing.assert_array_equal(outcome(loaded), outcome(fitted(family)))
        except mc.MortcoreError:
            refused += 1
        node[key] = original
    assert refused > 20


@pytest.mark.parametrize("family", FAMILIES)
def test_an_estimate_of_the_wrong_shape_is_refused_or_unused(family, tmp_path):
    saved, refused = Saved(tmp_path, family), 0
    described = saved.manifest["fit"]
    first = next(iter(described.get("members", {"": described}).values()))
    for name, entry in first["estimates"].items():
        values, shape = np.atleast_1d(members(fitted(family))[0].estimates[name]), entry["shape"]
        wrongs = values[..., 1:], np.concatenate([values, values], -1), values.T
        if "members" in described and name.startswith(("walks", "mixing", "log_rates", "shares")):
            wrongs = ()  # another width, or a square's transpose, is another group's sound fit
        for wrong in (*wrongs, values[None]):
            entry["shape"] = list(wrong.shape)
            try:
                loaded = saved.load({entry["file"]: wrong.tobytes()})
            except mc.MortcoreError:
                refused += 1
            else:
                np.testing.assert_array_equal(outcome(loaded), outcome(fitted(family)), name)
        entry["shape"] = shape
    assert refused


def test_a_newer_format_asks_for_an_upgrade(saved):
    saved.manifest = {"format": "mortcore-fit", "version": 2, "library_version": "9.0"}
    with pytest.raises(mc.MortcoreError, match=r"mortcore 9\.0 wrote it in format 2.*Upgrade"):
        saved.load({"SHA256SUMS": None}, sign=False)


@pytest.mark.parametrize("name", ["M9", "Surface", "load", "os.system", "builtins.eval"])
def test_a_file_can_name_only_listed_classes(saved, name):
    saved.manifest["fit"]["model"]["class"] = name
    with pytest.raises(mc.MortcoreError, match=f"has no '{name}'"):
        saved.load()


def test_an_unknown_setting_is_not_dropped(saved):
    saved.manifest["fit"]["model"]["settings"]["shrinkage"] = 0.5
    with pytest.raises(mc.MortcoreError, match="Upgrade"):
        saved.load()


def test_sizes_are_limited_before_anything_is_unpacked(saved, monkeypatch):
    monkeypatch.setattr(storage, "MAX_BYTES", 100_000)
    bomb = {saved.manifest["rates"]["file"]: bytes(200_000)}
    with pytest.raises(mc.MortcoreError, match="unpacks to 200,000 bytes"):
        saved.load(bomb, method=zipfile.ZIP_DEFLATED)
    with pytest.raises(mc.MortcoreError, match="past the limit of 100,000"):
        saved.load(bomb)
    saved.manifest["surfaces"] *= 30  # each use of an array counts
    with pytest.raises(mc.MortcoreError, match="past the limit"):
        saved.load()


def test_other_compression_and_deep_nesting_are_refused(saved):
    with pytest.raises(mc.MortcoreError, match="compress"):
        saved.load(method=zipfile.ZIP_BZIP2)
    with pytest.raises(mc.MortcoreError, match="damaged"):
        saved.load({"manifest.json": b"[" * 100_000})


def test_other_files_are_named_as_such(tmp_path):
    (tmp_path / "a.csv").write_text("age,year\n")
    (tmp_path / "a.pickle").write_bytes(pickle.dumps(fitted("m6")))
    np.savez(tmp_path / "a.npz", a=[1])
    for path in tmp_path.iterdir():
        with pytest.raises(mc.MortcoreError, match="not a saved fit"):
            mc.load(path)
    for path in (tmp_path, tmp_path / "absent.mort"):
        with pytest.raises(mc.MortcoreError, match="no such file"):
            mc.load(path)
    with pytest.raises(mc.MortcoreError, match="The path is 3"):
        mc.load(3)
