"""What a picture of a network shows, independent of its layout and style."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arcs import Arcs
from nx_invertibility.network import Network
from nx_invertibility.wording import counted, listing

MAX_UNCONNECTED_NODES = 6


class Arrow(NamedTuple):
    """An arc, or a shortcut for a route whose `skipped` inner nodes are not shown."""

    tail: int
    head: int
    skipped: int = 0


@dataclass
class Scene:
    """The nodes, arrows and captions of one picture. Nodes are positions in the network."""

    inputs: set[int]
    sensors: set[int]
    is_whole: bool
    is_directed: bool
    crossed_out: set[int] = field(default_factory=set)
    bottleneck: set[int] = field(default_factory=set)
    # What the legend calls the inputs, and those that are crossed out.
    input_label: str = "input"
    crossed_out_label: str = "unrecoverable input"
    nodes: list[int] = field(default_factory=list)
    # The arrows of each colour, keyed by their first input. The last arrow ends at their target.
    paths: dict[int, list[Arrow]] = field(default_factory=dict)
    # Dashed routes on which unlinked inputs run into other inputs' paths.
    blocked: list[Arrow] = field(default_factory=list)
    # Maps a node of a path to another input that reaches it on a route that is not drawn.
    competitors: dict[int, int] = field(default_factory=dict)
    others: list[Arrow] = field(default_factory=list)
    # Keys of `paths` whose rows are framed together, with a caption.
    frames: list[tuple[list[int], str]] = field(default_factory=list)
    # Rows of nodes that are shown without arrows, keyed by their caption.
    unconnected: dict[str, list[int]] = field(default_factory=dict)
    note: str = ""

    def has_role(self, node: int) -> bool:
        """Return whether a node is an input, a sensor or in the bottleneck."""
        return node in self.inputs or node in self.sensors or node in self.bottleneck

    def highlighted(self) -> list[Arrow]:
        """Return the coloured and the dashed arrows."""
        return [*(arrow for arrows in self.paths.values() for arrow in arrows), *self.blocked]

    def add_whole(self, network: Network) -> None:
        """Add every node, and every arc that is not highlighted."""
        self.nodes = list(range(len(network)))
        self.add_arcs_among_nodes(network)
        if loops := network.number_of_selfloops():
            self.note = f"Left out: {counted(loops, 'self-loop')}."

    def add_arcs_among_nodes(self, network: Network) -> None:
        """Add the arcs between the scene's nodes that are not highlighted."""
        shown, nodes = set(self.highlighted()), np.array(self.nodes, np.int32)
        if not self.is_directed:
            shown |= {Arrow(arrow.head, arrow.tail) for arrow in shown}
        rows = network._successors.rows(nodes)
        is_inside = np.isin(rows.ends, nodes)
        arrows = map(Arrow, nodes[rows.tails()][is_inside].tolist(), rows.ends[is_inside].tolist())
        self.others += [
            arrow for arrow in arrows if arrow not in shown and arrow.tail != arrow.head
        ]

    def add_unconnected(self, caption: str, nodes: Iterable[int]) -> None:
        """Add a row for the first few of these nodes that are not shown yet."""
        shown = set(self.nodes)
        if row := [node for node in nodes if node not in shown][:MAX_UNCONNECTED_NODES]:
            self.unconnected[caption] = row
            self.nodes += row


def as_matrix(arcs: Arcs) -> Any:
    """Return the arcs as SciPy's graph routines take them."""
    from scipy.sparse import csr_array

    size = len(arcs.starts) - 1
    return csr_array((np.ones(len(arcs.ends)), arcs.ends.copy(), arcs.starts.copy()), (size, size))


class ShortestRoutes:
    """Each node's shortest route to any target. Routes that meet continue together."""

    def __init__(self, network: Network, targets: NDArray[Any]) -> None:
        self._next = np.full(len(network), -1)
        if len(targets):
            from scipy.sparse.csgraph import dijkstra

            backwards = as_matrix(network._predecessors)
            found = dijkstra(backwards, indices=targets, min_only=True, return_predecessors=True)
            self._next = found[1]

    def of(self, node: int) -> list[int]:
        """Return the route; it is the node alone if that is a target or reaches none."""
        route = [node]
        while self._next[route[-1]] >= 0:
            route.append(int(self._next[route[-1]]))
        return route


def arrows_along(route: Sequence[int]) -> list[Arrow]:
    """Return one arrow for each arc of a route."""
    return [Arrow(*pair) for pair in pairwise(route)]


def abridged(route: Sequence[int], anchors: set[int], longest: int) -> list[Arrow]:
    """Shorten a route to `longest` nodes, keeping its ends, all `anchors`, and nodes near ends."""
    last = len(route) - 1
    kept = {0, last, *(index for index, node in enumerate(route) if node in anchors)}
    for step in range(min(longest, last)):
        for index in (step, last - step):
            if len(kept) < longest:
                kept.add(index)
    return [Arrow(route[a], route[b], b - a - 1) for a, b in pairwise(sorted(kept))]


def until_joining(route: list[int], taken: set[int]) -> list[int]:
    """Cut a route off at its first node in `taken`, and add the earlier nodes to `taken`."""
    end = next((index for index, node in enumerate(route) if node in taken), len(route))
    taken.update(route[:end])
    return route[: end + 1]


def left_out(*counts: tuple[int, int, str]) -> str:
    """Return the note on what an excerpt omits, given (shown, total, noun) triples."""
    parts = [
        f"{total - shown:,} of {counted(total, noun)}"
        for shown, total, noun in counts
        if shown < total
    ]
    return f"Left out: {listing(parts)}." if parts else ""
