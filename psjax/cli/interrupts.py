"""Ctrl-C ends the command at once and quietly, whatever it is doing."""

import contextlib
import io
import os
import signal
import socket
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from types import FrameType

from psjax.core.atomic import discard_unfinished

INTERRUPTED = 130
"""The shell's code for a process that SIGINT ended."""
_GRACE = 1.5  # the seconds that the main thread gets to unwind


@contextlib.contextmanager
def ending_on_interrupt() -> Iterator[None]:
    """Ends the process with code 130 after an interrupt, without waiting for a thread that is inside XLA.

    Python runs a signal's handler only when the main thread is back from compiled code, so a second thread keeps time.
    """
    interrupted = threading.Event()
    ending = threading.Lock()
    terminal = sys.stderr

    def end() -> None:
        with ending:
            try:
                print("psjax: interrupted.", file=terminal, flush=True)
            finally:
                discard_unfinished()
                os._exit(INTERRUPTED)

    def unwind(_: int, frame: FrameType | None) -> None:
        interrupted.set()
        sys.stderr = io.StringIO()  # a library may print the exception, or turn it into another
        # An extension module that meets an exception while it loads can abort the process.
        if not any("importlib" in caller.f_code.co_filename for caller, _ in traceback.walk_stack(frame)):
            raise KeyboardInterrupt

    def keep_time() -> None:
        if signal.SIGINT in iter(lambda: ord(listener.recv(1) or b"\0"), 0):
            time.sleep(_GRACE)
            end()

    listener, bell = socket.socketpair()
    bell.setblocking(False)
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # a shell's background job ignores the signal
        signal.set_wakeup_fd(bell.detach())
        signal.signal(signal.SIGINT, unwind)
        threading.Thread(target=keep_time, daemon=True).start()
    try:
        yield
    finally:
        if interrupted.is_set():
            end()
