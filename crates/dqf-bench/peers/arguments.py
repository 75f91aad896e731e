"""The parts of the command line that the benchmarks share."""

import argparse
import math
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import traces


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


def trace_name(name: str) -> str:
    for file in traces.FILES:
        if not (traces.TRACES / name / file).is_file():
            missing = traces.TRACES / name / file
            raise argparse.ArgumentTypeError(f"there is no {missing}; `cargo xtask fetch` lists the traces")
    return name


def trace_parser(benchmark: str, description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog=f"cargo xtask bench {benchmark}",
        description=description,
        epilog="docs/benchmarks.md gives the method.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", type=trace_name, nargs="+", metavar="TRACE", help="traces in $DQF_DATA/traces")
    return parser


def open_trace(name: str) -> traces.Trace:
    try:
        return traces.load(traces.TRACES / name)
    except ValueError as error:
        sys.exit(f"error: {traces.TRACES / name}: {error}")


def add_recall(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--recall", type=within(float, 0.8, 0.99), default=0.95, help="the recall to ask for (0.95)")


def add_index_options(parser: argparse.ArgumentParser) -> None:
    add_recall(parser)
    add = parser.add_argument
    add("--preset", choices=["fast", "compact", "disk", "paper"], default="fast")
    add("--index-cache", type=Path, metavar="DIR", help="keep DQF's indexes here, for later runs of the same package")


@contextmanager
def index_folder(options: argparse.Namespace) -> Iterator[None]:
    """Sets `options.index_folder` to the `--index-cache`, or else to a folder that is deleted afterwards."""
    with tempfile.TemporaryDirectory(prefix="dqf-bench-") as scratch:
        options.index_folder = options.index_cache or Path(scratch)
        yield
