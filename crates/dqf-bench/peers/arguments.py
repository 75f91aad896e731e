"""The parts of the command line that the benchmarks share."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path


def within(kind: Callable[[str], float], least: float, most: float = math.inf) -> Callable[[str], float]:
    def number(text: str) -> float:
        value = kind(text)
        if not (math.isfinite(value) and least <= value <= most):
            bounds = f"at least {least}" if most == math.inf else f"from {least} to {most}"
            raise argparse.ArgumentTypeError(f"must be {bounds}, not {text}")
        return value

    return number


def workload_folder(text: str) -> Path:
    if not Path(text, "test.fvecs").is_file():
        raise argparse.ArgumentTypeError(f"{text} has no test.fvecs; `prepare` makes workloads in $DQF_DATA/workloads")
    return Path(text)


def add_recall(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--recall", type=within(float, 0.8, 0.99), default=0.95, help="the recall to ask for (0.95)")


def add_index_options(parser: argparse.ArgumentParser) -> None:
    add_recall(parser)
    add = parser.add_argument
    add("--preset", choices=["fast", "compact", "paper"], default="fast")
    add("--index-cache", type=Path, metavar="DIR", help="keep DQF's indexes here, for later runs of the same package")
