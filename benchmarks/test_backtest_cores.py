"""A long backtest on two cores against one."""

from benchmarks.backtest_runs import in_its_own_process


def test_two_cores_on_a_long_backtest(data_dir, record):
    """Each is a process's first call, so the start of the workers is counted."""
    runs = [
        in_its_own_process("first_call", data_dir, "kink:threads=1", w, 3) for w in (1, 2, "null")
    ]
    (one, two, default), errors = zip(*runs, strict=True)
    assert len(set(errors)) == 1
    label = "Backtest of KinkedCBD on 60 populations, against one core"
    record.figure(f"{label}: workers=2", f"{one / two:.2f} times", "1.8 times")
    record.figure(f"{label}: by default", f"{one / default:.2f} times", "1.8 times")
