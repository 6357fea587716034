"""Put off Ctrl-C, for work that an exception must not cut short."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Iterator


@contextlib.contextmanager
def noted_interrupts() -> Iterator[list[int]]:
    """During the block, a signal that would raise `KeyboardInterrupt` is added to a list instead.

    That is SIGINT, and in a batch SIGTERM too. A user's own handler stays in force.
    """
    noted: list[int] = []
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():  # no other gets signals
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) is signal.default_int_handler:
                    stack.callback(signal.signal, number, signal.default_int_handler)
                    signal.signal(number, lambda received, _: noted.append(received))
        yield noted


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Finish the block, and only then raise `KeyboardInterrupt` if Ctrl-C was pressed."""
    with noted_interrupts() as noted:
        yield
    if noted:
        raise KeyboardInterrupt
