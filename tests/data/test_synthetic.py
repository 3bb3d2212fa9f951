import pickle

import numpy as np
import pytest

import mortcore as mc
from mortcore.data.synthetic import demo_sources


def test_each_population_has_its_feature():
    steady, kinked, pandemic, small = mc.demo().values()
    assert all(name.startswith("synthetic") for name in mc.demo())
    assert steady.shape == (101, 74)
    assert (steady.deaths > 0).all(axis=None)
    assert (small.deaths == 0).mean(axis=None) > 0.05
    assert (small.weights == 1).all(axis=None)

    def excess_in_2020(surface):
        level = np.log(surface.rates.loc[70:90]).mean()
        return level[2020] - (level[2019] + level[2021]) / 2

    assert excess_in_2020(pandemic) == pytest.approx(0.2, abs=0.05)
    assert excess_in_2020(steady) == pytest.approx(0, abs=0.05)

    def extra_gain_of_cohorts_1901_to_1930(surface):
        gain = -np.log(surface.rates.loc[55:89]).diff(axis=1).iloc[:, 1:]
        gain = (gain - gain.mean()).stack()
        born = np.array([year - age for age, year in gain.index])
        between = (born > 1900) & (born <= 1930)
        return gain[between].mean() - gain[~between].mean()

    assert extra_gain_of_cohorts_1901_to_1930(kinked) > 0.004
    assert abs(extra_gain_of_cohorts_1901_to_1930(steady)) < 0.002


def test_a_population_depends_only_on_its_place_and_the_seed():
    sources = demo_sources(2_000, seed=3)
    assert len(sources) == 2_000
    assert len(pickle.dumps(sources["synthetic small 500"])) < 500
    prints = [surface.fingerprint() for surface in mc.demo(6, seed=3).values()]
    lazy = [pickle.loads(pickle.dumps(source)) for source in list(sources.values())[:6]]
    assert [source.read().fingerprint() for source in lazy] == prints
    assert len({*prints, *(s.fingerprint() for s in mc.demo(6, seed=4).values())}) == 12


def test_a_bad_count_is_refused():
    with pytest.raises(mc.MortcoreError, match="count is 0"):
        mc.demo(0)
