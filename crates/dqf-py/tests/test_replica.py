"""The journal that replicas share, without Ray: a new Replica on the same folder is what a restart makes."""

import numpy as np
import pytest

import dqf
from dqf.ray._journal import Journal, Write
from dqf.ray._layout import Layout
from dqf.ray._replica import Replica


@pytest.fixture
def start(tmp_path):
    Journal(tmp_path).create(dqf.Index(2))
    return lambda: Replica(tmp_path, checkpoint_every=3)


def add(number, value=1.0):
    return Write(f"add {number} {value}", np.array([number]), np.full((1, 2), value, np.float32), [f"label {number}"])


def test_replicas_agree_on_the_order_of_writes(start):
    first, second = start(), start()
    first.write(add(1, 10))
    second.write(add(1, 20))
    first.sync()
    for replica in (first, second, start()):
        assert replica.read("get", 1).tolist() == [20, 20]
        assert replica.read("labels", 1) == "label 1"


def test_a_retry_after_a_crash_is_not_applied_twice(start):
    removal = Write("removal", np.array([1]))
    replica = start()
    replica.write(add(1))
    replica.write(removal)
    replica.write(add(1, 5))
    restarted = start()
    assert restarted.write(removal)[0] == 1
    assert restarted.read("get", 1).tolist() == [5, 5]


def test_a_replica_left_behind_by_a_snapshot_loses_nothing(start, tmp_path):
    ahead, behind = start(), start()
    assert [ahead.write(add(number))[1] for number in range(3)] == [False, False, True]
    (tmp_path / "log" / ".left-by-a-crash.tmp").touch()
    ahead.checkpoint()
    assert not list((tmp_path / "log").iterdir())
    behind.write(add(3))
    assert start().read("ids").tolist() == [0, 1, 2, 3]


def test_a_refused_write_does_not_stop_a_replay(start):
    replica = start()
    with pytest.raises(ValueError, match="row 0"):
        replica.write(add(1, np.nan))
    replica.write(add(2))
    assert start().read("ids").tolist() == [2]


@pytest.mark.parametrize("harm", [lambda path: path.unlink(), lambda path: path.write_bytes(path.read_bytes()[:-9])])
def test_a_damaged_log_is_refused_by_name(start, tmp_path, harm):
    replica = start()
    replica.write(add(1))
    replica.write(add(2))
    harm(min((tmp_path / "log").iterdir()))
    with pytest.raises(ValueError, match=r"0001\.npz"):
        start()


def test_ids_with_a_stride_spread_evenly_and_keep_their_shards():
    layout = Layout(2, 4, "l2", "fast", "nssg", 0)
    assert all(900 < len(rows) < 1_100 for rows in layout.rows_by_shard(np.arange(4_000) * 1_024))
    assert [rows.tolist() for rows in layout.rows_by_shard(np.arange(6))] == [[0, 2, 5], [4], [1], [3]]
