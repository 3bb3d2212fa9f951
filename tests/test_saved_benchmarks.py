import pytest

saved = pytest.importorskip("benchmarks.saved", reason="a wheel's tests have no benchmarks")


def a_run(seconds, reading="80 ms", memory="1,200 MB", machine="ours"):
    figures = {"reading": reading, "memory": memory}
    times = {"fit": seconds, "steady": 1.0}
    return {"machine": machine, "seconds": times, "baselines": {"fit": 5.0}, "figures": figures}


def test_what_got_slower_is_named_until_the_saved_run_is_replaced(tmp_path):
    def compare(run, replace=False):
        return saved.compare_and_save(run, tmp_path / "saved.json", replace).splitlines()

    assert "this run is saved" in compare(a_run(0.01))[0]
    assert compare(a_run(0.012, reading="900 µs")) == ["None of 3 times is more than 25% slower."]
    assert "another machine" in compare(a_run(9.0, machine="theirs"))[0]
    for replace in (False, True):
        assert compare(a_run(0.02, reading="1.2 s", memory="2,400 MB"), replace) == [
            "SLOWER, 2.00 times: fit, from 10 ms to 20 ms; its baseline, 1.00 times",
            "SLOWER, 15.00 times: reading, from 80 ms to 1.2 s",
            "Moved: memory, from 1,200 MB to 2,400 MB",
        ]
    assert "None of 3" in compare(a_run(0.02, reading="1.2 s"))[0]
