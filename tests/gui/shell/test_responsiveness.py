import threading

import numba
from qtpy.QtCore import QCoreApplication, QEvent
from qtpy.QtWidgets import QWidget
from support.window import pause, wait_until

from tiltwright.gui.shell.repaints import FrameMerger
from tiltwright.gui.shell.right_of_way import RightOfWay
from tiltwright.model.compiling import NOTICE, announcing_compilation
from tiltwright.model.progress import Progress


def test_a_worker_waits_at_its_check_until_the_way_is_free():
    way = RightOfWay(600)
    way.take()
    worker = threading.Thread(target=Progress(give_way=way.give_way).part(0, 1).silent().check, daemon=True)
    worker.start()
    worker.join(0.1)
    assert worker.is_alive()
    way.release()
    worker.join(60)
    assert not worker.is_alive()


def test_a_right_of_way_that_is_never_released_runs_out():
    way = RightOfWay(0.05)
    way.take()
    worker = threading.Thread(target=way.give_way, daemon=True)
    worker.start()
    worker.join(60)
    assert not worker.is_alive()


def test_repaints_in_one_turn_of_the_event_loop_become_one(qtbot):
    class Counting(QWidget):
        paints = 0

        def paintEvent(self, event):
            self.paints += 1

    window = Counting()
    qtbot.addWidget(window)
    with qtbot.waitExposed(window):
        window.show()
    pause(100)
    FrameMerger(window)
    for _ in range(2):
        window.paints = 0
        for _ in range(5):
            window.update()
            QCoreApplication.sendPostedEvents(window, QEvent.Type.UpdateRequest)  # as each plot does
        assert window.paints == 0
        wait_until(lambda: window.paints)
        assert window.paints == 1


def test_compiling_is_announced_once_and_a_compiled_kernel_not_at_all():
    first, second, told = numba.njit(lambda x: x + 1), numba.njit(lambda x: x + 2), []
    for _ in range(2):
        with announcing_compilation(told.append):
            assert (first(1), second(1)) == (2, 3)
        assert told == [NOTICE]
