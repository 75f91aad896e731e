#!/usr/bin/env python3
"""Replay real traffic to the installed dqf package, beside the fastest peer. Prints a JSON line a trace, then means.

ratio, recall            on all judged queries, after learning; call_ratio is with one query a call
new_ratio, new_recall    on those that repeat no earlier query, which are a share new_share
cold_ratio, cold_recall  on all of them, before anything is served
other_recall             on the held-out vectors, after learning
gain, claimed_gain       the speed after learning over that before, and what stats() says it is
learn_s                  seconds in maintain(), plus what recording added to the searches
"""

import argparse
import json
import statistics
import sys

from arguments import add_index_options, index_folder, open_trace, trace_parser
from exact import Base
from exam import Row
from rivals import PEERS, Peer

RATIOS = ("ratio", "call_ratio", "new_ratio", "cold_ratio")
# Ratios are rounded to two places, and a zero has no geometric mean.
LEAST_RATIO = 0.01


def parse() -> argparse.Namespace:
    parser = trace_parser("replay", __doc__)
    add_index_options(parser)
    parser.add_argument("--peer", action="append", choices=PEERS, help="only this peer; may be repeated")
    return parser.parse_intermixed_args()


def open_peers(names: list[str], base: Base) -> list[Peer]:
    peers = []
    for name in names:
        try:
            peers.append(PEERS[name](base))
        except ImportError as error:
            print(f"warning: going on without {name}: {error}", file=sys.stderr)
    if not peers:
        sys.exit("error: no peer can be imported")
    for peer in peers:
        peer.open()
    return peers


def measure(name: str, options: argparse.Namespace) -> Row:
    try:
        # Imported late, so that `--help` works without dqf.
        import playback
    except ImportError as error:
        sys.exit(f"error: replay needs a package that cannot be imported: {error}")
    trace = open_trace(name)
    peers = open_peers(options.peer or list(PEERS), trace.base)
    with index_folder(options):
        return {"trace": name, **playback.judge(trace, peers, options)}


def summary(rows: list[Row]) -> Row:
    means = {}
    for key in RATIOS:
        ratios = [max(row[key], LEAST_RATIO) for row in rows if row[key] is not None]
        means[f"mean_{key}"] = round(statistics.geometric_mean(ratios), 2) if ratios else None
    return {**means, "least_ratio": min(row["ratio"] for row in rows), "kept": all(row["kept"] for row in rows)}


def main() -> None:
    options = parse()
    rows = []
    for name in options.names:
        rows.append(measure(name, options))
        print(json.dumps(rows[-1]), flush=True)
    print(json.dumps(summary(rows)))


if __name__ == "__main__":
    main()
