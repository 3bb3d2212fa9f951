"""Exposure from records, counted one day at a time."""

from calendar import isleap
from collections import defaultdict
from datetime import timedelta

import pandas as pd


def whole_years(since, day):
    return day.year - since.year - ((day.month, day.day) < (since.month, since.day))


def day_by_day(rows, start, end):
    """Sums by band, age, year and duration. Each row is a dict, with None for a missing date."""
    cells, people = defaultdict(lambda: defaultdict(float)), defaultdict(list)
    for row in rows:
        people[row["id"]].append(row)
    for own in people.values():
        born, death = own[0]["date_of_birth"], own[0]["date_of_death"]
        first = min(row["entry"] for row in own)
        for day in (start + timedelta(n) for n in range((end - start).days + 1)):
            present = [r for r in own if r["entry"] <= day <= min(r["exit"] or end, death or end)]
            share = 1 / (365 + isleap(day.year))
            for place, row in enumerate(present):
                cell = cells[row["band"], whole_years(born, day), day.year, whole_years(first, day)]
                rest, later = 0, day + timedelta(1)
                while day == death and whole_years(born, later) == whole_years(born, day):
                    rest, later = rest + 1 / (365 + isleap(later.year)), later + timedelta(1)
                for prefix, weight in ("", place == 0), ("amount_", row["amount"]):
                    cell[f"{prefix}exposure"] += share * weight
                    cell[f"{prefix}deaths"] += (day == death) * weight
                    cell[f"{prefix}initial_exposure"] += (share + rest) * weight
                cell["square"] += share * row["amount"] * sum(r["amount"] for r in present)
    table = pd.DataFrame.from_dict(cells, "index").sort_index()
    return table.rename_axis(["band", "age", "year", "duration"])
