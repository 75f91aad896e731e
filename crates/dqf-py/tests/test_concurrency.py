import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import truth

import dqf

PATIENCE = 120


def test_many_threads_search_while_one_adds(index, base, queries):
    far = truth.points(100, seed=6) + 100

    def search():
        return [index.search(query, recall=1)[0].tolist() for query in queries]

    with ThreadPoolExecutor(6) as pool:
        searches = [pool.submit(search) for _ in range(6)]
        for row in far:
            index.add(row)
    for each in searches:
        assert each.result() == truth.nearest(base, queries).tolist()
    assert len(index) == 1_100


def use_everything(index, queries, results):
    found = index.search(queries, recall=1, threads=2)[0].tolist()
    added = index.add(queries + 100)
    index.maintain()
    results.put((found, index.remove(added), len(dqf.Index.build(queries, threads=2)), index.auto_maintain))


def check_in_a_child(method, index, base, queries):
    context = multiprocessing.get_context(method)
    results = context.Queue()
    child = context.Process(target=use_everything, args=(index, queries, results))
    child.start()
    try:
        assert results.get(timeout=PATIENCE) == (truth.nearest(base, queries).tolist(), 200, 200, True)
    finally:
        child.kill()
        child.join()
    assert index.auto_maintain


@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
def test_every_start_method_works(index, base, queries, method):
    index.search(truth.skewed(queries, 5_000, seed=7), threads=2)
    check_in_a_child(method, index, base, queries)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="this system cannot fork")
def test_a_fork_amid_another_threads_writes_is_safe(index, base, queries):
    stop = threading.Event()
    paused = dqf.Index(4)
    paused.auto_maintain = False

    def write():
        while not stop.is_set():
            index.search(queries)
            index.remove(index.add(queries[:8] - 100))

    with ThreadPoolExecutor(1) as pool:
        writer = pool.submit(write)
        try:
            for _ in range(5):
                check_in_a_child("fork", index, base, queries)
        finally:
            stop.set()
        writer.result()
    assert not paused.auto_maintain
