"""Make Ctrl-C end a command cleanly, wherever it lands."""

import _thread
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

_RETRY_SECONDS = 0.05
_MOST_RETRIES_IN_AN_IMPORT = 100  # a user's module may be training as it is imported


class _Handler:
    def __init__(self) -> None:
        self.presses = 0
        self.ended = threading.Event()
        self._retries = 0

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self.presses += 1
        if self.presses == 1:
            self.reminder = threading.Thread(target=self._remind, daemon=True)
            self.reminder.start()
        insists = self.presses > self._retries + 1
        is_cleaning_up = sys.exception() is not None
        can_wait = is_cleaning_up or (_is_importing(frame) and self._retries < _MOST_RETRIES_IN_AN_IMPORT)
        if not self.ended.is_set() and (insists or not can_wait):
            raise KeyboardInterrupt

    def _remind(self) -> None:
        while not self.ended.wait(_RETRY_SECONDS):
            self._retries += 1
            _thread.interrupt_main()


def _is_importing(frame: FrameType | None) -> bool:
    frames = traceback.walk_stack(frame)
    return any(each.f_code.co_filename == "<frozen importlib._bootstrap>" for each, _ in frames)


@contextmanager
def reliable_ctrl_c() -> Iterator[None]:
    """Once Ctrl-C is pressed, the block ends with KeyboardInterrupt.

    Python alone loses one that lands in a finaliser or in a callback from C, as h5py and numba have, and one
    that lands in an import can become another error or abort the process. So it is raised again until it
    gets through, and not during an import or a clean-up unless it is pressed twice.
    """
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    handler = _Handler()
    report_unraisable = sys.unraisablehook

    def report_others(unraisable: Any) -> None:
        if not handler.presses:
            report_unraisable(unraisable)

    signal.signal(signal.SIGINT, handler)
    sys.unraisablehook = report_others
    try:
        yield
    except Exception:
        if not handler.presses:
            raise
    finally:
        handler.ended.set()
        if handler.presses:
            handler.reminder.join()
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.unraisablehook = report_unraisable
    if handler.presses:
        raise KeyboardInterrupt
