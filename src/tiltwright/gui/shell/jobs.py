"""Work in threads, so that the window never waits.

There is one long job at a time, and any number of previews. Each has its own thread: in Qt's shared pool, which has
one thread a core, a preview would queue behind a long job.
"""

import itertools
import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from qtpy.QtCore import QAbstractEventDispatcher, QObject, Qt, QTimer, Signal

from tiltwright.gui.shell.notices import show_error
from tiltwright.gui.shell.right_of_way import WAIT_FOR_PREVIEW, WAIT_FOR_WINDOW, RightOfWay
from tiltwright.model.errors import Cancelled, TiltwrightError
from tiltwright.model.progress import Progress, Update

Output = TypeVar("Output")
REPORT_MILLISECONDS = 100


def plain_words(error: Exception) -> str:
    """What to tell the user about an error."""
    if isinstance(error, TiltwrightError):
        return error.message.window
    if isinstance(error, OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory for that. Try a larger binning."
    logging.getLogger("tiltwright").error("Unexpected error", exc_info=error)
    return f"Tiltwright met an unexpected error, and has changed nothing: {error} ({type(error).__name__})."


def notify(error: Exception) -> None:
    show_error(plain_words(error))


def notifying(action: Callable[[], object]) -> Callable[[], None]:
    """`action`, with its refusal turned into a notification."""

    def run() -> None:
        try:
            action()
        except (TiltwrightError, OSError) as error:
            notify(error)

    return run


@dataclass(eq=False)
class _Request:
    number: int
    work: Callable[[Progress], Any]
    done: Callable[[Any], None]
    failed: Callable[[Exception], None]
    background: bool
    progress: Progress


class Jobs(QObject):
    """`work` runs in a thread and must not touch Qt or napari; every other callback runs in the window's thread."""

    busy_changed = Signal()
    reported = Signal(object)
    """An `Update` of the long job, a few times a second at most. Its alignment is the last that the job streamed."""
    _finished = Signal(object, object, object)

    def __init__(self) -> None:
        super().__init__()
        self.title = ""
        """What the long job is doing."""
        self.owner: object = None
        """Whoever started it, if they need to tell it from others."""
        self._numbers = itertools.count()
        self._wanted: set[int] = set()
        self._job: _Request | None = None
        self._updates: list[Update] = []
        self._shown: Update | None = None
        self._running: dict[str, _Request] = {}
        self._waiting: dict[str, _Request] = {}
        self._closed = False
        self._window, self._previews = RightOfWay(WAIT_FOR_WINDOW), RightOfWay(WAIT_FOR_PREVIEW)
        dispatcher: Any = QAbstractEventDispatcher.instance()
        if dispatcher is not None:
            dispatcher.awake.connect(self._window_woke)
            dispatcher.aboutToBlock.connect(self._window_rests)
        self._timer = QTimer(self)
        self._timer.setInterval(REPORT_MILLISECONDS)
        self._timer.timeout.connect(self._report)
        self._finished.connect(self._deliver, Qt.ConnectionType.QueuedConnection)

    @property
    def busy(self) -> bool:
        """Whether a long job is running."""
        return self._job is not None

    @property
    def idle(self) -> bool:
        """Whether no result is awaited, of a long job or of a preview."""
        return not self._wanted

    @property
    def latest(self) -> Update | None:
        """The long job's last report."""
        return self._updates[-1] if self._updates else None

    def run(
        self,
        title: str,
        work: Callable[[Progress], Output],
        done: Callable[[Output], None],
        failed: Callable[[Exception], None] = notify,
        *,
        owner: object = None,
    ) -> None:
        """Start the long job, with a progress bar and a Cancel button. It replaces one that is running."""
        self.cancel()
        if self._closed:
            return
        updates = [Update(0.0, title)]

        def listen(update: Update) -> None:
            best = updates[0].alignment if update.alignment is None else update.alignment
            updates[0] = Update(update.fraction, update.message, best)

        self.title, self.owner, self._updates = title, owner, updates
        self._job = self._request(work, done, failed, False)
        self._job.progress = Progress(listen, self._window.give_way)
        self._start(self._job)
        self._timer.start()
        self.busy_changed.emit()
        self._report()

    def preview(
        self,
        key: str,
        work: Callable[[Progress], Output],
        done: Callable[[Output], None],
        failed: Callable[[Exception], None] = notify,
        *,
        keep_up: bool = False,
        background: bool = False,
    ) -> None:
        """Start short work that replaces any earlier request with the same `key`.

        With `keep_up`, a request that is already running finishes and is shown first, so that a drag or a stream
        of changes still draws something. Work in the `background` pauses for the other previews.
        """
        if self._closed:
            return
        self._forget(self._waiting.pop(key, None))
        request = self._request(work, done, failed, background)
        if key not in self._running:
            self._running[key] = request
            self._start(request)
            return
        if not keep_up:
            self._forget(self._running[key])
        self._waiting[key] = request

    def cancel(self) -> None:
        """Stop the long job and drop its result. The window is free at once, even if the thread is slow to notice."""
        self._forget(self._job)
        self._end_job()

    def drop(self, *keys: str) -> None:
        """Stop these previews, or all if none is named, and drop their results."""
        for key in keys or list(self._running):
            self._forget(self._running.get(key))
            self._forget(self._waiting.pop(key, None))

    def close(self) -> None:
        self._closed = True
        self._previews.release()
        self.blockSignals(True)
        self.cancel()
        self.drop()

    def _request(
        self,
        work: Callable[[Progress], Any],
        done: Callable[[Any], None],
        failed: Callable[[Exception], None],
        background: bool,
    ) -> _Request:
        give_way = self._give_way_to_all if background else self._window.give_way
        request = _Request(next(self._numbers), work, done, failed, background, Progress(give_way=give_way))
        self._wanted.add(request.number)
        return request

    def _window_woke(self) -> None:
        self._window.take()

    def _window_rests(self) -> None:
        self._window.release()
        if any(not request.background for request in self._running.values()):
            self._previews.take()
        else:
            self._previews.release()

    def _give_way_to_all(self) -> None:
        self._previews.give_way()
        self._window.give_way()

    def _forget(self, request: _Request | None) -> None:
        if request is not None:
            request.progress.cancel()
            self._wanted.discard(request.number)

    def _start(self, request: _Request) -> None:
        def work() -> None:
            output, error = None, None
            try:
                output = request.work(request.progress)
            except Exception as raised:
                error = raised
            if not self._closed:
                self._finished.emit(request, output, error)

        threading.Thread(target=work, name=f"tiltwright-{request.number}").start()

    def _deliver(self, request: _Request, output: Any, error: Exception | None) -> None:
        for key in [key for key, running in self._running.items() if running is request]:
            del self._running[key]
            if key in self._waiting:
                self._running[key] = self._waiting.pop(key)
                self._start(self._running[key])
        if request.number not in self._wanted:
            return
        self._wanted.remove(request.number)
        was_job = request is self._job
        if was_job:
            # Listeners hear that the job is over only after its result is in place, or they would draw twice.
            self._job, self._updates = None, []
        try:
            if error is None:
                request.done(output)
            elif not isinstance(error, Cancelled):
                request.failed(error)
        except TiltwrightError as refusal:
            notify(refusal)
        finally:
            if was_job and not self.busy:
                self._timer.stop()
                self.busy_changed.emit()

    def _end_job(self) -> None:
        if self._job is not None:
            self._job, self._updates = None, []
            self._timer.stop()
            self.busy_changed.emit()

    def _report(self) -> None:
        if self.latest is not None and self.latest is not self._shown:
            self._shown = self.latest
            self.reported.emit(self._shown)
