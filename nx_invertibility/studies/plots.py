"""Plots of the tables that `invertibility_probability` returns."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from nx_invertibility.drawing.style import PALETTE, colour, plain_label, short_labels
from nx_invertibility.extras import needs_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

TableName: TypeAlias = Any  # any hashable object; the plot shows its text
Tables: TypeAlias = "DataFrame | Mapping[TableName, DataFrame]"

_MARKERS = "os^Dv<>PX*"
_LINES = ("-", "--", ":")
_LONGEST_NAME = 40
_MAX_MARKERS = 25
_MAX_TICKS = 10
_MAX_NAMES_INSIDE = 5
_SIZE_LABEL = "number of inputs $M$"
_RHO_LABEL = r"probability of invertibility $\rho$"


def plot_curves(tables: Tables, *, x: str = "size", ax: "Axes | None" = None) -> "Axes":
    """Plot the probability of invertibility, ρ, for each table, with its interval as a band.

    Parameters
    ----------
    tables : DataFrame, or dict from a name to a DataFrame
        From `invertibility_probability`. A column ``network``, as the command line writes it,
        splits one table into several.
    x : str
        The column along the horizontal axis, such as a mean degree that you added.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    invertibility_probability, plot_heatmap

    Examples
    --------
    >>> table = nxi.studies.invertibility_probability(nx.karate_club_graph(), range(1, 11), seed=1)
    >>> ax = nxi.studies.plot_curves({"karate club": table})
    """
    named = _by_name(tables, x)
    ax = ax or _new_axes(6.4, 4.2)
    for index, (name, table) in enumerate(zip(_labels(named), named.values(), strict=True)):
        ax.plot(
            table[x],
            table["rho"],
            color=colour(index),
            linestyle=_LINES[index // len(PALETTE) % len(_LINES)],
            marker=_MARKERS[index % len(_MARKERS)],
            markersize=4,
            markevery=-(-len(table) // _MAX_MARKERS),
            label=name,
        )
        if "low" in table and "high" in table:
            band = table[x], table["low"], table["high"]
            ax.fill_between(*band, color=colour(index), alpha=0.12, linewidth=0)
    ax.set_xlabel(_SIZE_LABEL if x == "size" else plain_label(x).replace("_", " "))
    ax.set(ylabel=_RHO_LABEL, ylim=(-0.03, 1.03))
    if x == "size" and ax.get_xscale() == "linear":
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    if len(named) > _MAX_NAMES_INSIDE:
        ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    elif None not in named:
        ax.legend(frameon=False)
    return ax


def plot_heatmap(
    tables: Tables,
    *,
    notes: Mapping[TableName, object] | None = None,
    colorbar: bool = True,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the probability of invertibility as a heat map of tables (rows) by sizes (columns).

    Each cell's colour shows the column ``rho`` for one table and one number of inputs.

    Parameters
    ----------
    tables : DataFrame, or dict from a name to a DataFrame
        From `invertibility_probability`. A column ``network`` splits one table into several. A
        size that a table lacks stays blank.
    notes : dict, optional
        Maps a table's name to a note to the right of its row, such as its largest size.
    colorbar : bool
        Whether to add a colour bar.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    invertibility_probability, plot_curves

    Examples
    --------
    >>> G = nx.karate_club_graph()
    >>> tables = {
    ...     sensors: nxi.studies.invertibility_probability(G, range(1, 11), sensors=sensors)
    ...     for sensors in ["uniform", "placed"]
    ... }
    >>> ax = nxi.studies.plot_heatmap(tables)
    """
    named = _by_name(tables, "size")
    for name in notes or ():
        if name not in named:
            raise ValueError(f"There is a note for {name!r}, but no table of that name.")
    sizes = np.unique(np.concatenate([table["size"] for table in named.values()]))
    grid = np.full((len(named), len(sizes)), np.nan)
    for row, table in zip(grid, named.values(), strict=True):
        row[sizes.searchsorted(table["size"])] = table["rho"]
    ax = ax or _new_axes(7.0, 1.8 + 0.28 * len(named))
    image = ax.imshow(grid, vmin=0, vmax=1, cmap="viridis", aspect="auto", interpolation="nearest")
    columns = range(0, len(sizes), -(-len(sizes) // _MAX_TICKS))
    ax.set_xticks(columns, [str(sizes[column]) for column in columns])
    ax.set_yticks(range(len(named)), _labels(named))
    ax.set_xlabel(_SIZE_LABEL)
    if notes:
        margin = ax.secondary_yaxis("right")
        texts = ["" if notes.get(name) is None else str(notes[name]) for name in named]
        short = dict(zip(dict.fromkeys(texts), _labels(dict.fromkeys(texts)), strict=True))
        margin.set_yticks(range(len(named)), [short[text] for text in texts])
        margin.tick_params(length=0)
    if colorbar:
        ax.figure.colorbar(image, ax=ax, label=_RHO_LABEL, location="top", aspect=40)
    return ax


def _by_name(tables: Tables, x: str) -> "dict[Any, DataFrame]":
    """Return the tables sorted along x; a lone table has the name None."""
    if isinstance(tables, Mapping):
        named = dict(tables)
    elif "network" in getattr(tables, "columns", ()):
        named = dict(iter(tables.groupby("network", sort=False, dropna=False)))
    else:
        named = {None: tables}
    if not named:
        raise ValueError("There is no table to plot.")
    for name, table in named.items():
        which = "The table" if name is None else f"The table {name!r}"
        if not hasattr(table, "columns"):
            raise TypeError(f"{which} must be a DataFrame, not {type(table).__name__}.")
        for column in (x, "rho"):
            if column not in table.columns:
                raise ValueError(f"{which} has no column {column!r}, only {list(table.columns)}.")
        if table.empty:
            raise ValueError(f"{which} has no rows.")
        if table[x].duplicated().any():
            raise ValueError(f"{which} repeats a value of {x!r}. Split it into a dict of tables.")
    return {name: table.sort_values(x) for name, table in named.items()}


def _labels(names: Iterable[object]) -> list[str]:
    return short_labels(("" if name is None else name for name in names), _LONGEST_NAME)


def _new_axes(width: float, height: float) -> "Axes":
    with needs_extra("plot"):
        from matplotlib import pyplot

    return pyplot.subplots(figsize=(width, height), layout="constrained")[1]
