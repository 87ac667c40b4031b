import os
import time
from functools import partial

import pytest

from tiltwright.model.errors import Cancelled
from tiltwright.model.progress import Progress
from tiltwright.workflow.cluster import local_workers, run_tasks


def test_cancel_and_ctrl_c_stop_running_tasks_and_the_callers_environment_is_kept(tmp_path, monkeypatch):
    def endless(folder, progress):
        (folder / "running").touch()
        try:
            for _ in range(3000):
                progress.check()
                time.sleep(0.01)
        finally:
            (folder / "running").unlink()

    def interrupt(interruption, update):
        if (tmp_path / "running").exists():
            raise interruption

    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    with local_workers(1, 1) as client:
        for interruption in (Cancelled, KeyboardInterrupt):
            progress = Progress(partial(interrupt, interruption))
            with pytest.raises(interruption):
                list(run_tasks([partial(endless, tmp_path)] * 3, client, progress, "Tasks"))
            assert not (tmp_path / "running").exists()
        assert list(run_tasks([lambda _: 7], client, Progress(), "Tasks")) == [(0, 7)]
    assert "OMP_NUM_THREADS" not in os.environ
