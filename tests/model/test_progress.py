import threading
import time

import pytest

from tiltwright.model.errors import Cancelled
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress


def test_parts_of_parts_report_their_share_of_the_whole():
    updates = []
    Progress(updates.append).part(0.5, 1).part(0, 0.5).report(0.5, "working")
    assert [update.fraction for update in updates] == [0.625]


def test_cancelling_reaches_parts_and_silent_work():
    progress = Progress()
    children = progress.part(0, 0.5), progress.silent()
    progress.cancel()
    for child in children:
        with pytest.raises(Cancelled):
            child.check()


def test_threads_keep_the_order():
    assert map_threads(lambda item: 2 * item, range(50)) == list(range(0, 100, 2))


def test_threads_start_nothing_more_once_cancelled(two_threads):
    progress, started = Progress(), []
    with pytest.raises(Cancelled):
        map_threads(lambda item: (started.append(item), progress.cancel()), range(1000), progress)
    assert len(started) <= 2


def test_threads_can_be_nested(two_threads):
    assert map_threads(lambda count: sum(map_threads(abs, range(count))), range(40)) == [
        sum(range(n)) for n in range(40)
    ]


def test_the_first_failure_is_raised_once_all_threads_have_stopped(two_threads):
    running, both_began = [], threading.Barrier(2)

    def work(item):
        running.append(item)
        both_began.wait(30)
        time.sleep(0.1 * (1 - item))
        running.remove(item)
        raise ValueError(item)

    with pytest.raises(ValueError, match="0"):
        map_threads(work, range(10))
    assert not running
