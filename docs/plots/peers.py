"""Draws the README's plot from the JSON lines that `cargo xtask bench replay` prints. Needs matplotlib."""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

Row = dict[str, Any]

# The key of each bar, with its label and colour.
BARS = {
    "ratio": ("All queries", "#d55e00"),
    "new_ratio": ("Never-seen queries", "#0072b2"),
    "cold_ratio": ("Before learning", "#8c8c8c"),
}
BAR_WIDTH = 0.26


def read_traces(text: str) -> list[Row]:
    """One row a trace; the line of means names none. Raises ValueError if the text is not one run's results."""
    rows = [json.loads(line) for line in text.splitlines() if line.startswith("{")]
    traces = [row for row in rows if "trace" in row]
    if not traces:
        raise ValueError("no line names a trace")
    names = [row["trace"] for row in traces]
    for row in traces:
        if names.count(row["trace"]) > 1:
            raise ValueError(f"{row['trace']} is there more than once")
        if lacking := [key for key in (*BARS, "qps") if key not in row]:
            raise ValueError(f"{row['trace']} lacks {', '.join(lacking)}")
    return traces


def draw(traces: list[Row], title: str, output: Path) -> None:
    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "dqf", "font.size": 9})
    figure, axes = plt.subplots(figsize=(10, 3.2), layout="constrained")
    for offset, (key, (label, colour)) in enumerate(BARS.items(), start=-1):
        # A trace of nothing but repeats has no `new_ratio`.
        heights = {place: row[key] for place, row in enumerate(traces) if row[key] is not None}
        places = [place + offset * BAR_WIDTH for place in heights]
        bars = axes.bar(places, list(heights.values()), BAR_WIDTH, color=colour, label=label)
        # The white ground keeps the line at 1 from striking through a figure.
        axes.bar_label(bars, fmt="%.2f", fontsize=8, padding=2, bbox={"color": "white", "pad": 0})
    axes.axhline(1, color="black", linewidth=0.8, linestyle="--", label="The fastest peer")
    axes.set_xticks(range(len(traces)), [f"{row['trace']}\n{row['qps']:,.0f} queries/s" for row in traces])
    axes.set(ylabel="Speed over the fastest peer", title=title)
    axes.margins(x=0.02, y=0.12)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=len(BARS) + 1, frameon=False)
    # Without these the same figures would give a different file each time.
    figure.savefig(output, metadata={"Date": None, "Creator": None})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, help="a file of the replay's JSON lines")
    parser.add_argument("--recall", type=float, default=0.95, help="what the replay asked for, for the title (0.95)")
    parser.add_argument("--output", type=Path, default=Path(__file__).with_suffix(".svg"))
    options = parser.parse_args()
    try:
        traces = read_traces(options.results.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        sys.exit(f"error: {options.results}: {error}")
    draw(traces, f"Real traffic, recall {options.recall}, one thread", options.output)


if __name__ == "__main__":
    main()
