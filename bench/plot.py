"""Draws the two plots of docs/fib.md from that page's tables. It needs matplotlib."""

from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

DOCS = Path(__file__).resolve().parent.parent / "docs"
COLOURS = {"dual-patricia": "C0", "patricia": "C1", "nce": "C2"}

Row = dict[str, str]


def table_under(heading: str) -> list[Row]:
    """The rows of the first table after `heading`, each keyed by the column titles."""
    section = (DOCS / "fib.md").read_text().split(f"# {heading}\n")[1]
    table = next(block for block in section.split("\n\n") if block.lstrip().startswith("|"))
    titles, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in table.strip().splitlines())
    return [dict(zip(titles, row, strict=True)) for row in rows]


def log_x(axes: Axes, label: str) -> None:
    axes.set(xscale="log", xlabel=label, ylim=(0, axes.get_ylim()[1] * 1.1))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.grid(alpha=0.3)


def memory_against_speed() -> Figure:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    rows = table_under("Lookups and memory")
    for place, table in enumerate(("hosts-1M", "urls-1M"), start=1):
        axes = figure.add_subplot(1, 2, place, title=table, ylabel="M lookups/s on one core")
        for row in (row for row in rows if row["table"] == table):
            point = float(row["MiB"]), float(row["M lookups/s"])
            axes.plot(*point, "o", color=COLOURS.get(row["engine"], "grey"))
            axes.annotate(row["engine"], point, xytext=(6, 4), textcoords="offset points")
        log_x(axes, "MiB")
        axes.set(xlim=(2, 1000))
    return figure


def scale() -> Figure:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    rows = table_under("Scale")
    for place, column in enumerate(("bytes a route", "M lookups/s"), start=1):
        axes = figure.add_subplot(1, 2, place, ylabel=column)
        for engine in dict.fromkeys(row["engine"] for row in rows):
            own = [row for row in rows if row["engine"] == engine]
            sizes, values = ([float(row[title]) for row in own] for title in ("M routes", column))
            axes.plot(sizes, values, "o-", color=COLOURS.get(engine, "black"), label=engine)
        log_x(axes, "M routes")
    figure.axes[-1].legend()
    return figure


def main() -> None:
    # The same tables give the same bytes.
    matplotlib.rcParams.update({"svg.hashsalt": "nfx", "svg.fonttype": "none"})
    for name, figure in (("memory-speed", memory_against_speed()), ("scale", scale())):
        figure.savefig(DOCS / f"{name}.svg", metadata={"Date": None})


if __name__ == "__main__":
    main()
