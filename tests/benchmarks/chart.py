"""Draws how many times as long each peer takes as objdb."""

from matplotlib import rc_context
from matplotlib.figure import Figure

COLOURS = {"ZODB": "#0072b2", "SQLite": "#e69f00", "LMDB": "#009e73", "zlib": "#777777"}
COLOURS |= {"SQLAlchemy": "#d55e00", "dbzero": "#cc79a7"}


def draw(ratios, path):
    """`ratios` maps each race's title to its peers' times over objdb's."""
    figure = Figure(figsize=(8, 12), layout="constrained")
    axes = figure.add_subplot()
    place, ticks, handles = 0, [], {}
    ratios = {title: peers for title, peers in ratios.items() if COLOURS.keys() & peers}
    for peers in ratios.values():
        shown = {peer: ratio for peer, ratio in peers.items() if peer in COLOURS}
        ticks.append(place + (len(shown) - 1) / 2)
        for peer, ratio in shown.items():
            handles[peer] = axes.barh(place, ratio - 1, left=1, height=0.9, color=COLOURS[peer])
            axes.bar_label(
                handles[peer], [f"{ratio:.2g}" if ratio < 10 else f"{ratio:.0f}"], padding=3
            )
            place += 1
        place += 1
    axes.set_yticks(ticks, list(ratios))
    axes.invert_yaxis()
    axes.set_xscale("log")
    axes.margins(x=0.1, y=0.01)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.axvline(1, color="black", linewidth=1)
    axes.set_xlabel("the peer's time over objdb's: to the right of 1, objdb is faster")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(handles.values(), handles.keys(), frameon=False)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "objdb"}):
        figure.savefig(path, metadata={"Date": None} if path.suffix == ".svg" else None)
