"""Make real data sets and traces from Debian and PyPI packages and public logs, in $DQF_DATA (default ~/.cache/dqf).

A set's rows are shuffled with a fixed seed, so any prefix is a fair sample.
"""

import argparse
import json
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import model_traces
import numpy as np
import picture_sets
import query_logs
import shop_traces
import text_sets
import text_traces
import tomllib
from ingredients import DATA
from vector_files import Trace, read_fvecs, write_fvecs, write_trace

CATALOGUE = tomllib.loads(Path(__file__).with_name("catalogue.toml").read_text(encoding="utf-8"))
MAKERS: dict[str, Callable[[], np.ndarray]] = {
    "photo-sift": picture_sets.photo_sift,
    "photo-gist": picture_sets.photo_gist,
    "fashion-mnist": picture_sets.fashion_mnist,
    "glove-50": text_sets.glove_50,
    "wordnet-minilm": text_sets.wordnet_minilm,
}
TRACE_MAKERS: dict[str, Callable[[], Trace]] = {
    "shop-similar": shop_traces.shop_similar,
    "shop-baskets": shop_traces.shop_baskets,
    "next-token": model_traces.next_token,
    "text-contexts": model_traces.text_contexts,
}
# The JSON files that some benchmarks need beside a trace's vectors.
SIDE_FILE_MAKERS: dict[str, dict[str, Callable[[], object]]] = {
    "shop-similar": {"attributes.json": shop_traces.product_attributes, "requests.json": shop_traces.similar_requests},
    "shop-baskets": {"requests.json": shop_traces.basket_requests},
}
# These take a log of written queries.
LOG_TRACE_MAKERS: dict[str, Callable[[list[str]], Trace]] = {
    "web-search": lambda log: text_traces.web_search(log, gloss_vectors),
    "support-desk": lambda log: text_traces.support_desk(log, gloss_vectors),
    "web-tokens": text_traces.web_tokens,
}


def make(name: str, local_logs: list[Path]) -> Path:
    entry = CATALOGUE[name]
    target = DATA / entry["file"]
    if target.exists():
        if local_logs:
            raise FileExistsError(f"it is made already; delete {target} to make it from another log")
        return target
    print(f"Making {name} ({entry['licence']}). Credit: {entry['credit']}.", file=sys.stderr)
    if name in MAKERS:
        rows = np.random.default_rng(1).permutation(MAKERS[name]())
        warn_of_other_shape(name, rows, (entry["rows"], entry["dim"]))
        write_fvecs(target, rows)
    else:
        trace = TRACE_MAKERS[name]() if name in TRACE_MAKERS else trace_from_log(name, local_logs)
        warn_of_other_shape(f"the base of {name}", trace.base, (entry["rows"], entry["dim"]))
        warn_of_other_shape(f"the stream of {name}", trace.stream, (entry["queries"], entry["dim"]))
        write_trace(target, trace, entry["metric"])
    return target


def add_side_files(name: str, folder: Path) -> None:
    for file_name, maker in SIDE_FILE_MAKERS.get(name, {}).items():
        file = folder / file_name
        if not file.exists():
            part = file.with_suffix(".part")
            part.write_text(json.dumps(maker()))
            part.replace(file)


def trace_from_log(name: str, local_logs: list[Path]) -> Trace:
    files = local_logs or [query_logs.provide(source, DATA / "downloads") for source in CATALOGUE[name]["logs"]]
    return LOG_TRACE_MAKERS[name]([query for file in files for query in query_logs.read(file)])


def gloss_vectors() -> np.ndarray:
    return read_fvecs(make("wordnet-minilm", []))


def warn_of_other_shape(what: str, rows: np.ndarray, expected: tuple[int, int]) -> None:
    if rows.shape != expected:
        print(
            f"warning: {what} has shape {rows.shape}, not {expected}: it is made from other packages than Debian "
            "12's or from another log, so figures will differ from the documented ones",
            file=sys.stderr,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=[*MAKERS, *TRACE_MAKERS, *LOG_TRACE_MAKERS])
    parser.add_argument("--log", type=Path, action="append", default=[], help="a local copy of the query log")
    options = parser.parse_args()
    if options.log and (len(options.names) > 1 or options.names[0] not in LOG_TRACE_MAKERS):
        parser.error(f"--log is for one of {', '.join(LOG_TRACE_MAKERS)}")
    for name in options.names:
        try:
            add_side_files(name, make(name, options.log))
        except (OSError, subprocess.CalledProcessError, query_logs.LogError) as error:
            sys.exit(f"error: cannot make {name}: {error}")


if __name__ == "__main__":
    main()
