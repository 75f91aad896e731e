#!/usr/bin/env python3
"""Measure the installed dqf package, alone and beside published libraries. Prints JSON lines."""

import argparse
import importlib
import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from arguments import add_index_options, within
from cache import DATA
from exam import Row
from rivals import PEERS
from workload import Workload

BENCHMARKS = {
    "versus": "speed and latency beside hnswlib, Faiss, ScaNN and SymphonyQG",
    "scaling": "peak memory of a build, two threads over one, AVX2 over the default kernels",
    "live": "a cold start, the cost of recording, latency in maintenance, recall at any k",
    "filters": "0.1 to 50% allowed, beside Faiss HNSW and exact scans",
    "updates": "ten rounds of replacing a tenth of the vectors; adding beside hnswlib",
    "metrics": "cosine, and inner product on uneven norms, beside hnswlib",
    "drift": "50 epochs of drifting traffic",
    "soak": "drifting searches and writes at once; memory and recall along the way",
}
PREPARE = "cache the peers' indexes and the exact answers; times nothing and needs no dqf"
REPLAY = "real traffic, in the order it came; `cargo xtask bench replay --help` has its own options"
LEAST_ROWS = 2_000


def benchmarks(text: str) -> list[str]:
    names = list(BENCHMARKS) if text == "all" else text.split(",")
    for name in names:
        if name == "replay":
            raise argparse.ArgumentTypeError("replay runs alone, as `cargo xtask bench replay` or replay.py")
        if name not in BENCHMARKS:
            raise argparse.ArgumentTypeError(f"unknown benchmark '{name}'; there are {', '.join(BENCHMARKS)} and all")
    return names


def command(text: str) -> list[str]:
    return [text] if text == "prepare" else benchmarks(text)


def data_set(name: str) -> str:
    if not (DATA / f"{name}.fvecs").is_file():
        raise argparse.ArgumentTypeError(f"there is no {DATA / name}.fvecs; `cargo xtask fetch` lists the sets")
    return name


def parse() -> argparse.Namespace:
    commands = {**BENCHMARKS, "prepare": PREPARE, "replay": REPLAY}
    listed = "\n".join(f"  {name:<9}{about}" for name, about in commands.items())
    parser = argparse.ArgumentParser(
        prog="cargo xtask bench",
        description=__doc__,
        epilog=f"benchmarks:\n{listed}\n\ndocs/benchmarks.md gives the method.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("benchmarks", type=command, metavar="BENCHMARK", help="one, several joined by commas, all, or prepare")
    add("names", type=data_set, nargs="+", metavar="NAME", help="data sets in $DQF_DATA")
    add("--rows", type=within(int, LEAST_ROWS), help="use only a set's first rows")
    add("--alpha", type=within(float, 0), default=1.2, help="the traffic's Zipf exponent (1.2)")
    add("--noise", type=within(float, 0), default=0.05, help="noise on each query, as a share of its length (0.05)")
    add("--seed", type=within(int, 0), default=0, help="the traffic's seed (0)")
    add_index_options(parser)
    add("--no-learn", action="store_true", help="versus: give DQF no query log")
    add("--peer", action="append", choices=PEERS, help="versus: only this peer; may be repeated")
    add("--rebuild-peers", action="store_true", help="versus: build the peers anew, to time their builds")
    add("--kind", choices=["walk", "jump"], default="walk", help="drift: how the ranking moves (walk)")
    add("--minutes", type=within(float, 0.01), default=20, help="soak: for how long (20)")
    add("--for", dest="needed_by", type=benchmarks, default="all", metavar="BENCHMARK", help="prepare: only for these")
    return parser.parse_intermixed_args()


def measure(benchmark: str, workload: Workload, options: argparse.Namespace) -> Iterator[Row]:
    try:
        # Imported late, so that `prepare` and `--help` work without dqf.
        yield from importlib.import_module(benchmark).run(workload, options)
    except ImportError as error:
        sys.exit(f"error: {benchmark} needs a package that cannot be imported: {error}")


def main() -> None:
    options = parse()
    for name in options.names:
        workload = Workload(name, options.alpha, options.noise, options.seed, options.rows)
        if len(workload.unseen) + len(workload.pool) + len(workload.base) < LEAST_ROWS:
            sys.exit(f"error: {name} has fewer than {LEAST_ROWS} vectors")
        with tempfile.TemporaryDirectory(prefix="dqf-bench-") as scratch:
            options.index_folder = options.index_cache or Path(scratch)
            for benchmark in options.benchmarks:
                for row in measure(benchmark, workload, options):
                    print(json.dumps({"benchmark": benchmark, "workload": workload.label, **row}), flush=True)


if __name__ == "__main__":
    main()
