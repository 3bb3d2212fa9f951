import threading

import pytest

import mortcore as mc
from mortcore._notes import collecting, warn
from mortcore._replication import thread_map
from mortcore.errors import Note


def on_two_threads(function):
    """Each of two items waits for the other, so one of them runs on a helper."""
    both = threading.Barrier(2, timeout=30)
    return thread_map(lambda item: (both.wait(), function(item))[1], range(2), 2)


def note(item):
    warn(Note("missing-cells", f"Item {item}."))


def test_results_come_in_order():
    assert thread_map(str, range(500), 4) == [str(item) for item in range(500)]


def test_a_helpers_note_is_warned_of_at_the_callers_line():
    with pytest.warns(mc.DataWarning["missing-cells"]) as raised:
        on_two_threads(note)
    assert [str(each.message) for each in raised] == ["Item 0.", "Item 1."]
    assert {each.filename for each in raised} == {__file__}


def test_a_helpers_note_reaches_the_callers_result():
    with collecting() as notes:
        on_two_threads(note)
    assert notes == ["Item 0.", "Item 1."]


def test_the_earliest_error_is_raised_and_no_more_items_are_begun():
    begun = []

    def fail(item):
        begun.append(item)
        raise IndexError(item)

    with pytest.raises(IndexError, match=r"^0$"):
        thread_map(fail, range(100), 3)
    assert len(begun) <= 3


def test_a_job_shorter_than_the_delay_stays_on_the_calling_thread():
    used = thread_map(lambda _: threading.current_thread(), range(50), 3, delay=1000)
    assert set(used) == {threading.current_thread()}
