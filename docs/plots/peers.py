"""Draws the README's plot from the first table of docs/performance.md, so that the two agree. Needs matplotlib."""

from itertools import takewhile
from pathlib import Path

import matplotlib.pyplot as plt

HERE = Path(__file__).parent
COLOURS = {"DQF": "#d55e00", "SymphonyQG": "#0072b2", "ScaNN": "#56b4e9", "Faiss HNSW": "#009e73", "hnswlib": "#8c8c8c"}
BAR = 0.17


def speeds() -> dict[str, dict[str, float]]:
    """Thousands of queries a second, by set and library. The table has DQF's speed, and its ratio to each peer."""
    page = (HERE.parent / "performance.md").read_text(encoding="utf-8")
    lines = takewhile(bool, page[page.index("| Set |") :].splitlines())
    header, _rule, *rows, _mean = ([cell.strip() for cell in line.split("|")] for line in lines)
    found = {}
    for row in (dict(zip(header, cells, strict=True)) for cells in rows):
        ours = float(row["DQF, queries/s"].replace(",", "")) / 1000
        found[row["Set"]] = {name: ours if name == "DQF" else ours / float(row[name]) for name in COLOURS}
    return found


def draw(by_set: dict[str, dict[str, float]]) -> None:
    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "dqf", "font.size": 9})
    figure, axes = plt.subplots(figsize=(7.5, 2.5), layout="constrained")
    for place, (library, colour) in enumerate(COLOURS.items(), start=-2):
        heights = [speed[library] for speed in by_set.values()]
        bars = axes.bar([at + place * BAR for at in range(len(by_set))], heights, BAR, color=colour, label=library)
        axes.bar_label(bars, fmt="%.0f", fontsize=8)
    axes.set_xticks(range(len(by_set)), list(by_set))
    axes.set(ylabel="Thousand queries a second", title="Zipf 1.2 traffic, recall 0.95, one thread")
    axes.margins(x=0.01, y=0.1)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=len(COLOURS), frameon=False)
    figure.savefig(HERE / "peers.svg", metadata={"Date": None, "Creator": None})


if __name__ == "__main__":
    draw(speeds())
