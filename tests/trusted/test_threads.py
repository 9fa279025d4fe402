"""Work that is shared among cores."""

import pytest

from roa_cli.trusted import host
from roa_cli.trusted.threads import on_every_core


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize("count", [0, 1, 63, 64, 1000])
def test_each_item_is_in_one_run_and_in_order(monkeypatch, threads, count):
    monkeypatch.setattr(host.hooks, "threads", lambda: threads)
    runs = on_every_core(lambda rows: list(range(count))[rows], count, 256)
    assert [k for run in runs for k in run] == list(range(count))
    assert all(0 < len(run) <= 256 for run in runs)


def test_a_small_batch_keeps_both_cores_busy(monkeypatch):
    monkeypatch.setattr(host.hooks, "threads", lambda: 2)
    assert on_every_core(lambda rows: rows.stop - rows.start, 64, 256) == [32, 32]
