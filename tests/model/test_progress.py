import signal
import threading
import time

import pytest

from tiltwright.model.errors import Cancelled
from tiltwright.model.parallel import map_threads, together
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


def test_a_thread_that_waits_for_another_helps_with_its_work(two_threads):
    other_began, both_inside = threading.Event(), threading.Barrier(2)

    def long_task():
        other_began.set()
        return map_threads(lambda _: both_inside.wait(30), range(2))  # which one thread alone could never pass

    began, places = together(lambda: other_began.wait(30), long_task)
    assert began and sorted(places) == [0, 1]


def test_a_thread_that_waits_leaves_the_work_of_other_callers_alone(two_threads):
    helper_began, other_began, other_done, workers = (*(threading.Event() for _ in range(3)), set())

    def others_work(_):
        workers.add(threading.current_thread())
        other_began.set()
        time.sleep(0.01)

    def other_caller():
        helper_began.wait(30)
        map_threads(others_work, range(20))
        other_done.set()

    other = threading.Thread(target=other_caller)
    other.start()
    together(lambda: other_began.wait(30), lambda: (helper_began.set(), other_done.wait(30)))
    other.join()
    assert workers == {other}


def test_the_first_of_several_tasks_runs_in_the_calling_thread(two_threads):
    assert {together(threading.current_thread, int)[0] for _ in range(200)} == {threading.current_thread()}


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
def test_ctrl_c_while_waiting_leaves_no_helper_at_work(two_threads):
    began, ended, caller = threading.Event(), threading.Event(), threading.get_ident()

    def interrupt_and_go_on():
        began.set()
        time.sleep(0.2)
        signal.pthread_kill(caller, signal.SIGINT)
        time.sleep(0.2)
        ended.set()

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            together(lambda: began.wait(30), interrupt_and_go_on)
    finally:
        signal.signal(signal.SIGINT, before)
    assert ended.is_set()
