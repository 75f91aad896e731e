"""`Index.open`, `refresh`, and the events that reach `logging`."""

import logging
import os
import subprocess
import sys

import numpy as np
import pytest

import dqf

VECTORS = np.random.default_rng(0).random((1300, 8), dtype=np.float32)


@pytest.fixture
def path(tmp_path):
    dqf.Index.build(VECTORS[:100]).save(tmp_path / "index.dqf")
    return tmp_path / "index.dqf"


def test_a_block_ends_with_one_whole_file(path):
    with dqf.Index.open(path) as index:
        index.add(VECTORS[100], ids=500, labels="new")
        index.remove(3)
        assert index.stats()["log_bytes"] == os.path.getsize(f"{path}.wal")
        assert dqf.Index.load(path).labels(500) == "new"
    assert os.listdir(path.parent) == ["index.dqf"]
    assert dqf.Index.load(path).ids().tolist() == [0, 1, 2, *range(4, 100), 500]
    assert index.search(VECTORS[100], k=1)[0].tolist() == [500]
    with pytest.raises(ValueError, match="closed"):
        index.add(VECTORS[101])


def test_a_second_writer_is_refused(path):
    with dqf.Index.open(path):
        for write in (dqf.Index.open, dqf.Index.load(path).save):
            with pytest.raises(BlockingIOError, match=r"index\.dqf: another writer"):
                write(path)
    dqf.Index.open(path).close()


def test_a_worker_takes_up_what_a_killed_writer_wrote(path):
    worker = dqf.Index.load(path)
    assert not worker.refresh()
    script = "import dqf, os, sys; index = dqf.Index.open(sys.argv[1]); index.add([9] * 8, ids=777); os._exit(3)"
    assert subprocess.run([sys.executable, "-c", script, path], check=False).returncode == 3
    assert worker.refresh()
    assert worker.search([9] * 8, k=1)[0].tolist() == [777]
    with dqf.Index.open(path) as writer:
        assert 777 in writer


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_follows_the_writer_and_cannot_write(path):
    with dqf.Index.open(path) as index:
        wait, go = os.pipe()
        child = os.fork()
        if child == 0:
            status = 1
            try:
                with pytest.raises(ValueError, match="fork"):
                    index.add(VECTORS[100])
                os.read(wait, 1)
                index.refresh()
                index.close()
                status = 0 if 600 in index else 2
            finally:
                os._exit(status)
        index.add(VECTORS[101], ids=600)
        os.write(go, b"x")
        assert os.waitpid(child, 0)[1] == 0
        with pytest.raises(BlockingIOError):
            dqf.Index.open(path)
        index.add(VECTORS[102], ids=601)
        assert dqf.Index.load(path).ids()[-2:].tolist() == [600, 601]


def test_maintenance_is_logged_and_counted(caplog):
    index = dqf.Index.build(VECTORS)
    index.auto_maintain = False
    index.remove(range(10))
    index.search(VECTORS[:3], recall=1)
    assert (index.stats()["removed"], index.stats()["scans"]) == (10, 3)
    with caplog.at_level(logging.INFO, logger="dqf"):
        index.maintain()
    assert ("dqf", logging.INFO, "repaired the graph around removed vectors removed=10") in caplog.record_tuples
    assert index.stats()["repairs"] == 1
