"""The flags that say what to read."""

import mortcore as mc


def test_explain_tells_what_was_understood(run, rows):
    rows.assign(exposures=rows.exposures / 1000).to_csv("a.csv", index=False)
    assert "--units exposures=1000" in run("fit a.csv -m cbd", status=2).stderr
    told = run("fit a.csv -m cbd --units exposures=1000 --explain").stderr
    assert "exposures are multiplied by 1000" in told
    assert "age from 'age', year from 'year'" in told
    assert "multiplied" not in run("fit a.csv -m cbd --units exposures=1000").stderr
    assert "like exposures=1000" in run("fit a.csv --units exposures=many", status=2).stderr


def test_an_open_last_age_and_ranges_wider_than_the_data(run, rows):
    rows.assign(age=rows.age.astype(str).replace("79", "79+")).to_csv("a.csv", index=False)
    assert "pass --trim to" in run("fit a.csv -m cbd --years 1950-", status=2).stderr
    for flags, expected in [
        ("--ages 65-79+", "ages 65–79+, years 1990–2019"),
        ("--ages 65-75+", "ages 65–75+, years 1990–2019"),
        ("--ages 50-110+ --years 2000-2030 --trim", "ages 60–79+, years 2000–2019"),
    ]:
        run(f"fit a.csv -m cbd --out a.mort {flags}")
        assert mc.load("a.mort").data.describe().endswith(expected)
