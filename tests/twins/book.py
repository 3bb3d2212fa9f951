"""A member's pension, written out payment by payment from the rules in the manual."""

import math

import numpy as np

from tests.twins.valuation import alive, discount

TINY = 1e-9


def _entry(rise, indices, year):
    """A fixed rate, or an index's entry for a year from the valuation date."""
    return indices[rise][min(year, len(indices[rise]) - 1)] if isinstance(rise, str) else rise


def _rise_times(start, year, rise_month):
    if rise_month is None:
        return [start + n for n in range(1, 120)]
    firsts = (math.floor(year) + n + (rise_month - 1) / 12 - year for n in range(200))
    return [time for time in firsts if time > start + TINY]


def payments(member, laws, year, indices, rise_month, timing, frequency, fractional):
    """Each expected payment as (time, whether it closes a period, amount).

    `laws[sex](age, year, duration)` gives q, where an infinite duration is ultimate.
    """

    def chances(sex, age, times, duration=math.inf, multiplier=1):
        selected = math.floor(age - duration + TINY) if duration < math.inf else -math.inf

        def law(ages, years):
            return 1 - (1 - laws[sex](ages, years, ages - selected)) ** multiplier

        return alive(law, age, year, np.array(times), fractional == "udd")

    def member_alive(times):
        return chances(member.sex, member.age, times, member.duration, member.multiplier)

    start = 0 if member.status == "pensioner" else max(member.retirement_age - member.age, 0)
    revalued = 1.0
    for n in range(math.ceil(start)):
        revalued *= (1 + _entry(member.revaluation, indices, n)) ** min(start - n, 1)

    arrears, rises = timing == "immediate", _rise_times(start, year, rise_month)
    slack, size, pension = TINY if arrears else -TINY, member.amount * revalued / frequency, []
    for period in range(95 * frequency):
        since = (period + arrears) / frequency
        if since > member.term + slack:
            break
        while rises[0] < start + since - slack:
            size *= 1 + _entry(member.escalation, indices, math.ceil(rises.pop(0) - TINY) - 1)
        pension.append((start + since, size, since < member.guarantee + slack))

    times = [start, *(time for time, _, _ in pension)]
    retires, *own = member_alive(times)
    spouse = np.zeros(len(own))
    if member.spouse_share > 0:
        other = "male" if member.sex == "female" else "female"
        spouse = member.spouse_share * member.married * chances(other, member.spouse_age, times)[1:]
    found = [(start, False, member.lump_sum * revalued * retires)]
    for (time, size, certain), his, hers in zip(pension, own, spouse, strict=True):
        found.append((time, arrears, size * ((retires if certain else his) + hers * (1 - his))))

    end = min(start + member.term, 95)
    dates = start + np.arange(-60 * frequency, 95 * frequency) / frequency
    dates = [0, *dates[(dates > TINY) & (dates < end - TINY)], end]
    deaths = -np.diff(member_alive(dates))
    found += [(t, True, member.death_benefit * d) for t, d in zip(dates[1:], deaths, strict=True)]
    return found


def value(found, forces):
    times, _, amounts = np.array(found).T
    return amounts @ discount(forces, times)


def cash_flows(found, year, years):
    times, closes, amounts = np.array(found).T
    when = np.floor(year % 1 + times + np.where(closes, -TINY, TINY)).astype(int)
    return np.bincount(when, amounts, years)[:years]
