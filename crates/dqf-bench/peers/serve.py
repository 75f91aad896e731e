"""One published library as a baseline, driven by dqf-bench over standard input and output.

    serve.py LIBRARY METRIC BASE DIM INDEX THREADS

BASE holds the vectors as raw float32 rows. The index is built at INDEX unless it is already there. The first line
written describes the index, or says why the library is missing. Each line read then asks for one single-threaded
search, {"queries": FILE, "k": K, "effort": E, "answers": FILE}, and is answered with its seconds. dqf-bench scores
the answers, so every method is judged by the same code.
"""

import json
import sys
import time
from importlib import metadata
from pathlib import Path

import numpy as np
from exact import Base
from exam import Row
from output import take_standard_output
from rivals import Annoy, Flann, Hnswlib, Peer, Scann, SymphonyQg

LIBRARIES: dict[str, type[Peer]] = {
    "hnsw": Hnswlib,
    "annoy": Annoy,
    "flann": Flann,
    "symphonyqg": SymphonyQg,
    "scann": Scann,
}


def open_index(peer: Peer, file: Path, threads: int) -> Row:
    peer.file = file
    peer.build_threads = threads
    # The report needs the build's time, so an index without one is built again.
    if peer.build_seconds() is None:
        peer.discard()
    peer.open()
    return {
        "settings": f"{peer.package} {metadata.version(peer.package)}, {peer.description}",
        "efforts": peer.efforts,
        "seconds": peer.build_seconds(),
        "bytes": peer.size(),
    }


def read_rows(file: str, dim: int) -> np.ndarray:
    return np.fromfile(file, np.float32).reshape(-1, dim)


def serve(name: str, metric: str, base_file: str, dim: int, index_file: Path, threads: int) -> None:
    replies = take_standard_output()
    try:
        peer = LIBRARIES[name](Base(read_rows(base_file, dim), metric))
    except ImportError as error:
        print(json.dumps({"missing": str(error)}), file=replies)
        return
    print(json.dumps({"ready": open_index(peer, index_file, threads)}), file=replies)
    for line in sys.stdin:
        request = json.loads(line)
        queries = peer.adapt(read_rows(request["queries"], dim))
        started = time.perf_counter()
        found = peer.search(queries, request["k"], request["effort"])
        seconds = time.perf_counter() - started
        found.astype(np.int32).tofile(request["answers"])
        print(json.dumps(seconds), file=replies)


if __name__ == "__main__":
    serve(sys.argv[1], sys.argv[2], sys.argv[3], int(sys.argv[4]), Path(sys.argv[5]).resolve(), int(sys.argv[6]))
