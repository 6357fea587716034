import pytest

from ddopt.report import drawing
from ddopt.studies import executors


@pytest.fixture
def quick_batches(monkeypatch):
    """Leave the pages' pictures blank, and keep the worker for the next batch, to save time."""
    monkeypatch.setattr(drawing, "for_page", lambda plot: b"")
    monkeypatch.setattr(executors, "end_idle_workers", lambda: None)
