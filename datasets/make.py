"""Make real data sets from Debian and PyPI packages, as $DQF_DATA/NAME.fvecs (default ~/.cache/dqf).

Rows are shuffled with a fixed seed, so any prefix is a fair sample.
"""

import argparse
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import picture_sets
import text_sets
import tomllib
from ingredients import DATA

MAKERS: dict[str, Callable[[], np.ndarray]] = {
    "photo-sift": picture_sets.photo_sift,
    "photo-gist": picture_sets.photo_gist,
    "fashion-mnist": picture_sets.fashion_mnist,
    "glove-50": text_sets.glove_50,
    "wordnet-minilm": text_sets.wordnet_minilm,
}


def make(name: str) -> None:
    entry = tomllib.loads(Path(__file__).with_name("catalogue.toml").read_text(encoding="utf-8"))[name]
    target = DATA / entry["file"]
    if target.exists():
        return
    print(f"Making {name} ({entry['licence']}). Credit: {entry['credit']}.", file=sys.stderr)
    rows = np.random.default_rng(1).permutation(MAKERS[name]())
    if rows.shape != (entry["rows"], entry["dim"]):
        print(
            f"warning: {name} has shape {rows.shape}, not ({entry['rows']}, {entry['dim']}): this system's packages "
            "differ from Debian 12's, so figures will differ from the documented ones",
            file=sys.stderr,
        )
    records = np.empty((len(rows), rows.shape[1] + 1), "<f4")
    records[:, 1:] = rows
    records.view("<i4")[:, 0] = rows.shape[1]
    DATA.mkdir(parents=True, exist_ok=True)
    part = target.with_suffix(".part")
    try:
        records.tofile(part)
        part.replace(target)
    finally:
        part.unlink(missing_ok=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=MAKERS)
    for name in parser.parse_args().names:
        try:
            make(name)
        except (OSError, subprocess.CalledProcessError) as error:
            sys.exit(f"error: cannot make {name}: {error}")


if __name__ == "__main__":
    main()
