import threading

import pytest
from support.window import pause, wait_until

from tiltwright.gui.shell.jobs import Jobs
from tiltwright.model.errors import InputError


@pytest.fixture
def jobs(qtbot):
    jobs = Jobs()
    yield jobs
    jobs.close()


@pytest.fixture
def gate():
    gate = threading.Event()
    yield gate
    gate.set()


def test_work_runs_in_a_thread_and_its_result_arrives_in_the_window_s(jobs):
    threads = []
    jobs.run(
        "Job", lambda _: threading.current_thread(), lambda worker: threads.extend([worker, threading.current_thread()])
    )
    assert jobs.busy
    wait_until(lambda: jobs.idle)
    assert threads[0] is not threading.main_thread()
    assert threads[1] is threading.main_thread()
    assert not jobs.busy


def test_cancel_frees_the_window_at_once_and_drops_a_late_result(jobs, gate):
    results, ended = [], threading.Event()
    jobs.run("Deaf job", lambda _: (gate.wait(), ended.set()), results.append)
    jobs.cancel()
    assert not jobs.busy
    gate.set()
    wait_until(ended.is_set)
    pause(50)
    assert results == []


def test_previews_do_not_wait_for_the_long_job_or_for_each_other(jobs, gate):
    results = []
    jobs.run("Long job", lambda _: gate.wait(), results.append)
    for key in range(8):
        jobs.preview(str(key), lambda _: gate.wait(), results.append)
    jobs.preview("quick", lambda _: "quick", results.append)
    wait_until(lambda: results)
    assert results == ["quick"]


@pytest.mark.parametrize(("keep_up", "shown"), [(False, [3]), (True, [0, 3])])
def test_only_the_latest_preview_waits_its_turn(jobs, gate, keep_up, shown):
    results = []
    for number in range(4):
        jobs.preview("key", lambda _, number=number: gate.wait() and number, results.append, keep_up=keep_up)
    gate.set()
    wait_until(lambda: jobs.idle)
    assert results == shown


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (InputError("a.mrc is empty."), "a.mrc is empty."),
        (MemoryError(), "not enough memory"),
        (KeyError(3), "unexpected"),
    ],
)
def test_an_error_becomes_a_notification(jobs, notifications, error, words):
    def fail(_):
        raise error

    jobs.run("Job", fail, pytest.fail)
    wait_until(lambda: jobs.idle)
    assert words in notifications[0]
    assert not jobs.busy
