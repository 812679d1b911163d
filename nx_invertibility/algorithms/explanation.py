"""The sentences with which results explain themselves, in a terminal or a notebook."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, TypeAlias

from nx_invertibility.network import Network
from nx_invertibility.node_set import Node
from nx_invertibility.wording import counted, listing, printable

_LONGEST_PATH = 9
_MAX_LINES = 10

Writer: TypeAlias = Callable[[Node], str]  # formats one node


def node_label(network: Network, node: Any) -> str:
    """Format a node. In a model's graph, add its display name, as in ``MKKK (Mos)``."""
    data = network._node_data.get(network._labels.position(node), {})
    name = data.get("display_name") if "kind" in data else None
    return f"{node} ({name})" if isinstance(name, str) and name not in ("", node) else str(node)


def named_positions(network: Network, positions: Collection[Any], joint: str = "and") -> str:
    """Format the first few of the nodes at these positions as a list in a sentence."""
    return listing(positions, joint, write=lambda at: node_label(network, network.nodes[at]))


def display_labels(network: Network, *lists: Collection[Any]) -> tuple[tuple[Any, str], ...]:
    """Return (node, text) pairs for the first few nodes of each list that have a display name.

    Results without a `Network` store these pairs, so that they can print display names.
    """
    if not network._node_data:
        return ()
    shown = (node for nodes in lists for node in islice(nodes, _MAX_LINES))
    return tuple((node, text) for node in shown if (text := node_label(network, node)) != str(node))


def writer(labels: tuple[tuple[Any, str], ...]) -> Writer:
    """Return a function that formats a node, given the pairs from `display_labels`."""
    texts = dict(labels)
    return lambda node: texts.get(node, str(node))


def headline(rank: int, inputs: int) -> str:
    """Return the sentence that states the verdict."""
    if rank < inputs:
        return f"Not invertible: rank {rank:,} for {counted(inputs, 'input')}."
    if inputs == 0:
        return "Invertible: there are no inputs."
    return f"Invertible: rank {rank:,}, so each input has a path of its own to a sensor."


def route(path: Sequence[Any], write: Writer = str) -> str:
    """Format a path, leaving out its middle if it is long."""
    if len(path) == 1:
        return printable(f"{write(path[0])} (measured itself)")
    if len(path) > _LONGEST_PATH:
        middle = f"({len(path) - 6:,} more)"
        return printable(" -> ".join([*map(write, path[:4]), middle, *map(write, path[-2:])]))
    return printable(" -> ".join(map(write, path)))


def routes(paths: Mapping[Any, Sequence[Any]], write: Writer = str) -> Iterator[str]:
    """Yield the first few paths as text."""
    yield from (route(path, write) for path in islice(paths.values(), _MAX_LINES))
    if len(paths) > _MAX_LINES:
        yield f"... and {counted(len(paths) - _MAX_LINES, 'more path')}"


def causes(
    groups: Sequence[tuple[Collection[Any], Collection[Any]]], write: Writer = str
) -> Iterator[str]:
    """Yield why each group of inputs is unrecoverable, given (inputs, bottleneck) pairs."""
    if unobserved := [node for inputs, bottleneck in groups if not bottleneck for node in inputs]:
        verb = "reaches" if len(unobserved) == 1 else "each reach"
        yield f"{listing(unobserved, write=write)} {verb} no sensor."
    confounded = [group for group in groups if group[1]]
    for inputs, bottleneck in confounded[:_MAX_LINES]:
        yield (
            f"{listing(inputs, write=write)} cannot be told apart: "
            f"all their paths to a sensor pass {listing(bottleneck, 'or', write=write)}."
        )
    if len(confounded) > _MAX_LINES:
        yield f"... and {counted(len(confounded) - _MAX_LINES, 'more group')} like these."


def remedy(missing: int, helpful: Collection[Any], write: Writer = str) -> str:
    """Return the sentence that says where to add the `missing` sensors."""
    options = listing(helpful, "or", write=write)
    if missing == 1:
        return f"One more sensor is enough, at {options}."
    return f"{missing:,} more sensors are needed; the first can be at {options}."
