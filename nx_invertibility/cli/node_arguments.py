"""Parse the lists of nodes, and of a model's names, that options take."""

from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

import networkx as nx

from nx_invertibility.errors import did_you_mean
from nx_invertibility.files.node_lists import read_node_list

NODES_HELP = "a,b,c or @FILE"


def parse_nodes(text: str, known: Collection[Any]) -> list[Any]:
    """Parse ``a,b`` or ``@file`` into nodes of `known`."""
    if text in known:  # a name may hold a comma, or start with @
        return [text]
    if text.startswith("@"):
        return find_nodes(read_node_list(text[1:]), known)
    return find_nodes(_nonempty_names(text.split(",")), known)


def parse_model_ids(text: str, id_of: Callable[[str], Any]) -> list[Any]:
    """Parse ``a,b`` or ``@file`` into a model's ids, which `id_of` looks up.

    A comma within brackets belongs to its name or formula, as in ``max(a, b)``.
    """
    id_of = partial(_id_or_number, id_of)
    if "," in text or text.startswith("@"):
        with suppress(nx.NodeNotFound):
            return [id_of(text)]
    if text.startswith("@"):
        return list(map(id_of, read_node_list(text[1:])))
    names: list[str] = []
    for piece in text.split(","):
        if names and names[-1].count("(") > names[-1].count(")"):
            names[-1] += f",{piece}"
        else:
            names.append(piece)
    return list(map(id_of, _nonempty_names(names)))


def _id_or_number(id_of: Callable[[Any], Any], name: str) -> Any:
    """Look a name up as text, then as an integer: a linear system's states are integers."""
    try:
        return id_of(name)
    except nx.NodeNotFound:
        if (number := _canonical_integer(name)) is None:
            raise
        return id_of(number)


def _nonempty_names(pieces: Iterable[str]) -> list[str]:
    names = list(filter(None, map(str.strip, pieces)))
    if not names:  # most likely a shell variable that is not set
        raise ValueError("A list of nodes is empty. Name at least one, as in a,b,c or @FILE.")
    return names


def find_nodes(names: Iterable[str], known: Collection[Any]) -> list[Any]:
    """Return the node of `known` that each name spells, or raise with near matches."""
    by_text: dict[str, Any] = {}
    nodes: list[Any] = []
    for name in names:
        if name in known:
            nodes.append(name)
        elif (number := _canonical_integer(name)) is not None and number in known:
            nodes.append(number)
        else:
            by_text = by_text or {str(node): node for node in known}
            if name not in by_text:
                advice = did_you_mean(name, by_text) or _example_names_hint(by_text)
                raise nx.NodeNotFound(f"There is no node {name!r}.{advice}")
            nodes.append(by_text[name])
    return nodes


def _canonical_integer(name: str) -> int | None:
    """Parse an integer only in its canonical spelling, so that 007 never means 7."""
    try:
        return int(name) if str(int(name)) == name else None
    except ValueError:
        return None


def _example_names_hint(names: Iterable[str]) -> str:
    first = list(islice(names, 3))
    return f" The nodes look like {', '.join(first)}." if first else " The network is empty."
