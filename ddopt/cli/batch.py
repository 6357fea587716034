"""What `sweep` and `bench` share."""

from __future__ import annotations

import contextlib
import signal
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from ddopt.cli import terminal
from ddopt.report.batches import other_versions
from ddopt.studies.batch import Batch


@contextlib.contextmanager
def running(verbose: bool) -> Iterator[Callable[[str], None]]:
    """Show a batch's progress. A queueing system's SIGTERM ends its runs as Ctrl-C does."""
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with terminal.progress(False) as progress:

            def tell(news: str) -> None:
                if verbose:
                    print(news, file=sys.stderr, flush=True)
                if progress:
                    progress(news)

            yield tell
    finally:
        signal.signal(signal.SIGTERM, before)


def show_state(batch: Batch, folder: Path) -> None:
    if batch.resumed:
        print(f"{batch.resumed} of {batch.total} runs were already finished in {folder}.")
    terminal.warn(other_versions(batch.rows), "note")
    if batch.stopped:
        resume = "Run the same command again to resume."
        terminal.warn(
            [f"{batch.stopped} {len(batch.rows)} of {batch.total} runs are saved. {resume}"]
        )
