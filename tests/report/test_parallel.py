import os
import sys
from functools import partial

import pytest

from ddopt.report import parallel

linux = pytest.mark.skipif(sys.platform != "linux", reason="only there does the command fork")
PARENT = os.getpid()


def signed(index, die=False):
    if die and os.getpid() != PARENT:
        os._exit(1)
    return bytes([index, os.getpid() == PARENT])


def test_process_of_a_user_is_never_forked():
    assert parallel.draw_all([partial(signed, i) for i in range(6)]) == [
        bytes([i, 1]) for i in range(6)
    ]
    with parallel.assistant(print):
        assert not parallel.hand_over(print)


@linux
@pytest.mark.parametrize("die", [False, True])
def test_figures_keep_their_order_even_if_a_process_dies(monkeypatch, die):
    monkeypatch.setattr(parallel, "_usable_cores", lambda: 2)
    drawn = parallel.draw_all([partial(signed, i, die) for i in range(5)])
    assert drawn == [bytes([i, die or i % 2 == 0]) for i in range(5)]


@linux
def test_assistant_does_the_task_or_leaves_it(monkeypatch, tmp_path):
    monkeypatch.setattr(parallel, "_usable_cores", lambda: 2)
    with parallel.assistant((tmp_path / "prepared").mkdir):
        assert parallel.hand_over((tmp_path / "prepared" / "done").touch)
    assert (tmp_path / "prepared" / "done").exists()
    with parallel.assistant(partial(os._exit, 1)):
        assert not parallel.hand_over(print)
    with parallel.assistant(int):
        assert not parallel.hand_over((tmp_path / "no" / "folder").touch)
