"""A member's origins in one call, against a fit at each."""

import numpy as np
import pytest

import mortcore as mc
from mortcore.models.ensemble.batches import batched
from tests.surfaces import synthetic, with_deaths

ORIGINS = [5, 6, 9, 17, 24, 30, 44]


def without_deaths(data):
    deaths = data.deaths
    deaths.loc[62, 2028] = 0
    return with_deaths(data, deaths)


@pytest.mark.kernel
@pytest.mark.parametrize(
    "change",
    [
        lambda data: data,
        lambda data: data.exclude(years=[2000, 2011, *range(2019, 2024), 2029]),
        without_deaths,
    ],
    ids=["whole", "gaps", "no deaths"],
)
@pytest.mark.parametrize(
    "member",
    [
        mc.Forecaster(mc.TVC()),
        mc.Forecaster(mc.TVC(half_deaths=True)),
        mc.Forecaster(mc.LeeCarter()),
        mc.Forecaster(mc.LeeCarter(), 20, jump_off="observed"),
    ],
    ids=repr,
)
def test_a_batch_equals_a_fit_at_each_origin(member, change):
    data = change(synthetic(3, n_years=45))
    found = batched(member, data, ORIGINS, 15)
    needs_stand_ins = change is without_deaths and member.model == mc.TVC()
    assert list(found) == (ORIGINS[:5] if needs_stand_ins else ORIGINS)
    for origin, log_rates in found.items():
        fit = member.fit_quietly(data.select(years=(None, 2000 + origin)))
        alone = fit.forecast_quietly(15, member.options).rate_array
        np.testing.assert_allclose(log_rates, np.log(alone), atol=1e-10, rtol=0)


@pytest.mark.parametrize(
    "member",
    [
        mc.Forecaster(mc.TVC(order=2)),
        mc.Forecaster(mc.TVC(), 10),
        mc.Forecaster(mc.LeeCarter(2)),
        mc.Forecaster(mc.LeeCarter(), lookback=5),
        mc.Forecaster(mc.LeeCarter(), shocks="auto"),
    ],
    ids=repr,
)
def test_other_settings_are_left_to_their_own_fits(member):
    assert batched(member, synthetic(3, n_years=45), ORIGINS, 15) == {}
