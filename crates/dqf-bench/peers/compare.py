#!/usr/bin/env python3
"""Measure the installed dqf package, alone and beside published libraries. Prints JSON lines."""

import argparse
import importlib
import json
import sys
from collections.abc import Iterator

from arguments import add_index_options, index_folder, within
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
    "writes": "single writes beside searches: the longest waits, adds beside USearch, a removed cluster",
    "metrics": "cosine, and inner product on uneven norms, beside hnswlib",
    "radius": "all pairs within a radius, exactly and at a recall, beside Faiss's flat range search",
    "drift": "50 epochs of drifting traffic",
    "soak": "drifting searches and writes at once; memory and recall along the way",
}
PREPARE = "cache the peers' indexes and the exact answers; times nothing and needs no dqf"
# These run alone, each by its module's `main`, since they have inputs and options of their own.
SCRIPTS = {
    "replay": "real traffic, in the order it came",
    "depth": "what choosing its own depth costs, beside its best fixed effort",
    "from_disk": "real traffic on the preset disk, beside LASER",
    "recommend": "a shop's traffic with ids to leave out, and retrained vectors, beside SymphonyQG",
    "where": "filters on attributes, beside Faiss and zvec",
    "calls": "one query a call, on one thread and on two",
    "footprint": "the peak memory of a build from a file",
    "service": "workers that learn together, groups of chunks, and `dqf serve` beside Chroma's server",
    "shards": "an index sharded over Ray, with an actor killed amid writes",
}
LEAST_ROWS = 2_000


def benchmarks(text: str) -> list[str]:
    names = list(BENCHMARKS) if text == "all" else text.split(",")
    for name in names:
        if name in SCRIPTS:
            raise argparse.ArgumentTypeError(f"{name} runs alone, as `cargo xtask bench {name}` or {name}.py")
        if name not in BENCHMARKS:
            raise argparse.ArgumentTypeError(f"unknown benchmark '{name}'; there are {', '.join(BENCHMARKS)} and all")
    return names


def command(text: str) -> list[str]:
    return [text] if text == "prepare" else benchmarks(text)


def data_set(name: str) -> str:
    if not (DATA / f"{name}.fvecs").is_file():
        raise argparse.ArgumentTypeError(f"there is no {DATA / name}.fvecs; `cargo xtask fetch` lists the sets")
    return name


def listed(commands: dict[str, str]) -> str:
    return "".join(f"  {name:<11}{about}\n" for name, about in commands.items())


def parse() -> argparse.Namespace:
    together = listed({**BENCHMARKS, "prepare": PREPARE})
    epilog = f"benchmarks:\n{together}\nthese run alone, and each has its own --help:\n{listed(SCRIPTS)}"
    parser = argparse.ArgumentParser(
        prog="cargo xtask bench",
        description=__doc__,
        epilog=f"{epilog}\ndocs/benchmarks.md gives the method.",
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
    add("--write-minutes", type=within(float, 0), default=5, help="writes: for how long at least (5)")
    add("--for", dest="needed_by", type=benchmarks, default="all", metavar="BENCHMARK", help="prepare: only for these")
    return parser.parse_intermixed_args()


def measure(benchmark: str, workload: Workload, options: argparse.Namespace) -> Iterator[Row]:
    try:
        # Imported late, so that `prepare` and `--help` work without dqf.
        yield from importlib.import_module(benchmark).run(workload, options)
    except ImportError as error:
        sys.exit(f"error: {benchmark} needs a package that cannot be imported: {error}")


def run_script(name: str) -> int | None:
    try:
        script = importlib.import_module(name)
    except ImportError as error:
        sys.exit(f"error: {name} needs a package that cannot be imported: {error}")
    return script.main()


def main() -> None:
    if len(sys.argv) > 1 and sys.argv[1] in SCRIPTS:
        sys.exit(run_script(sys.argv.pop(1)))
    options = parse()
    for name in options.names:
        workload = Workload(name, options.alpha, options.noise, options.seed, options.rows)
        if len(workload.unseen) + len(workload.pool) + len(workload.base) < LEAST_ROWS:
            sys.exit(f"error: {name} has fewer than {LEAST_ROWS} vectors")
        with index_folder(options):
            for benchmark in options.benchmarks:
                for row in measure(benchmark, workload, options):
                    print(json.dumps({"benchmark": benchmark, "workload": workload.label, **row}), flush=True)


if __name__ == "__main__":
    main()
