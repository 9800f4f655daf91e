from threading import Event

import pytest

from rtbci.io import lsl
from rtbci.service.scheduler import Scheduler


def test_a_call_that_fails_is_reported_and_later_calls_are_still_made():
    scheduler = Scheduler()
    both_queued, done, again = Event(), Event(), Event()
    scheduler.at(lsl.now(), lambda: both_queued.wait(30) / 0)
    scheduler.at(lsl.now(), done.set)
    both_queued.set()
    assert done.wait(30)
    with pytest.raises(ZeroDivisionError):
        scheduler.at(lsl.now(), again.set)
    scheduler.at(lsl.now(), again.set)
    assert again.wait(30)
    scheduler.close()
