"""Readers for the edge lists of three collections of networks: SNAP, KONECT and tnet.

They are plain edge lists with a few conventions. SNAP and KONECT declare direction and size in
comments. KONECT and tnet have *two-mode* networks, whose two columns are different kinds of nodes,
each numbered from 1.
"""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.files.document import Document
from nx_invertibility.files.limits import check_node_count, declared_count
from nx_invertibility.io.formats.lists.edgelist import read as read_edge_list
from nx_invertibility.io.formats.lists.edgelist import read_edges
from nx_invertibility.io.literals import attach_list
from nx_invertibility.io.parsed import Parsed
from nx_invertibility.io.tables.dialect import DATE, leading_comments, start_of_text

SNAP_DIRECTION = re.compile(r"(un)?directed\b(?!\s+by\b)(\s*[:=]\s*(?:false|no|0)\b)?", re.I)
SNAP_SIZE = re.compile(r"nodes:\s*(\d[\d,]*?)[\s,;]+edges:\s*(\d[\d,]*)", re.I)

KONECT_KIND = re.compile(r"(sym|asym|bip)(?:[\s,;]+[\w-]+){0,2}$", re.I)
_KONECT_SIZE = re.compile(r"(\d+)[\s,;]+(\d+)(?:[\s,;]+(\d+))?$")


def read_snap(document: Document) -> Parsed:
    """Read a SNAP file, whose comments declare the direction and the size."""
    parsed = read_edges(document)
    rows, sized = len(parsed.tails), False
    for line, comment in leading_comments(start_of_text(document)):
        if parsed.directed is None and (direction := SNAP_DIRECTION.match(comment)):
            parsed.directed = bool(direction[1]) == bool(direction[2])
        if size := SNAP_SIZE.match(comment):
            sized = True
            nodes, edges = (
                declared_count(count.replace(",", ""), what, document.source, line)
                for count, what in zip(size.groups(), ("nodes", "edges"), strict=True)
            )
            if rows == edges - 1 and document.header is None:
                # One edge is missing, so the first row was an edge although it looks like a header.
                return read_snap(replace(document, header=False))
            # Some undirected files count each edge in both directions.
            if rows < edges and not (parsed.directed is False and 2 * rows == edges):
                raise _too_few_edges(edges, rows, line, document)
            if len(parsed.nodes) < nodes:
                parsed.notes.append(f"Of {nodes:,} declared nodes, the file names only these.")
    if not rows and not sized:
        raise document.error("The file lists no edges. Check that it is complete.", 1)
    return parsed


def _too_few_edges(declared: int, found: int, line: int, document: Document) -> ValueError:
    """Return the error for an edge list that is shorter than its comment says."""
    return document.error(
        f"The file declares {declared:,} edges here, but has {found:,}. Check that it is "
        "complete; format='edgelist' (--format) reads it as it is.",
        line,
    )


def read_konect(document: Document) -> Parsed:
    """Read a KONECT ``out.*`` file: ``sym`` (undirected), ``asym`` or ``bip`` (two-mode)."""
    comments = list(leading_comments(start_of_text(document)))
    at = next((at for at, (_, text) in enumerate(comments) if KONECT_KIND.match(text)), None)
    if at is None:
        raise document.error(
            "A KONECT file starts with '% sym', '% asym' or '% bip'. Try format='edgelist'.", 1
        )
    kind = re.split(r"\W", comments[at][1].lower())[0]
    parsed = read_edges(replace(document, header=bool(document.header)), ragged=True)
    sizes = _konect_sizes(comments[at + 1 : at + 2], parsed, document)
    if not len(parsed.tails) and not any(sizes):
        raise document.error("The file lists no edges. Check that it is complete.", 1)
    if kind == "bip":
        _separate_modes(parsed, sizes, document)
        return parsed
    parsed.directed = kind == "asym"
    ids = _positive_integer_ids(parsed)
    if ids is not None:
        if ids.max(initial=0) <= max(sizes):
            isolated = np.setdiff1d(np.arange(1, max(sizes) + 1), ids, assume_unique=True)
            parsed.nodes = ids = np.concatenate([ids, isolated])
        for name, sibling in document.siblings.items():
            if name.startswith(f"ent.{document.name.removeprefix('out.')}."):
                attach_list(parsed, ids, name.rpartition(".")[2], sibling())
    return parsed


def _konect_sizes(
    comments: list[tuple[int, str]], parsed: Parsed, document: Document
) -> tuple[int, int]:
    """Check the edge count in the comment ``% edges rows columns``; return rows and columns."""
    if not comments or not (size := _KONECT_SIZE.match(comments[0][1])):
        return 0, 0
    line = comments[0][0]
    edges = declared_count(size[1], "edges", document.source, line)
    rows, columns = (
        declared_count(count or "0", "nodes", document.source, line) for count in size.groups()[1:]
    )
    check_node_count(max(rows, columns), len(document.data), document.source, line)
    # Where a weight counts repeated edges, the declared number may count them too.
    if len(parsed.tails) < edges and (parsed.weights is None or parsed.weights.sum() != edges):
        raise _too_few_edges(edges, len(parsed.tails), line, document)
    return rows, columns


def read_tnet(document: Document) -> Parsed:
    """Read tnet's weighted list ``i j w``, or its longitudinal list ``"time" i j w``."""
    parsed = read_edge_list(document, rows_are_edges=True)
    times = parsed.edge_data.get("column_0")
    if times is None or not DATE.fullmatch(str(times[0])):
        return parsed
    parsed.edge_data["time"] = parsed.edge_data.pop("column_0")
    kept = parsed.tails != parsed.heads
    if not kept.all():
        parsed.notes.append("A row from a node to itself says when it joined, and is no edge.")
    parsed.keep_edges(kept)
    return parsed


def read_two_mode(document: Document) -> Parsed:
    """Read a two-mode edge list, such as tnet's."""
    parsed = read_edge_list(document, rows_are_edges=True)
    _separate_modes(parsed, (0, 0), document)
    return parsed


def _separate_modes(parsed: Parsed, sizes: tuple[int, int], document: Document) -> None:
    """Renumber the nodes of the second column so that they follow those of the first.

    `sizes` are the declared numbers of nodes in the two modes, or zeros.
    """
    ids = _positive_integer_ids(parsed)
    if ids is None:
        raise document.error(
            "A two-mode network numbers the nodes of each column from 1. For other names, give "
            "format='edgelist' and directed=False (--format, --undirected)."
        )
    check_node_count(sum(sizes), len(document.data), document.source, with_data=True)
    columns = ids[parsed.tails], ids[parsed.heads]
    left, right = (
        np.union1d(column, np.arange(1, size + 1))
        for column, size in zip(columns, sizes, strict=True)
    )
    shift = int(left.max(initial=0))
    parsed.nodes = np.concatenate([left, right + shift])
    parsed.tails = left.searchsorted(columns[0])
    parsed.heads = right.searchsorted(columns[1]) + len(left)
    parsed.node_data = {at: {"bipartite": int(at >= len(left))} for at in range(len(parsed.nodes))}
    parsed.directed = False
    parsed.notes.append(f"Two modes: id k in the second column is the node {shift} + k.")


def _positive_integer_ids(parsed: Parsed) -> NDArray[np.int64] | None:
    """Return the nodes as an array if all are positive integers, and None otherwise."""
    nodes = parsed.nodes
    if isinstance(nodes, list) and not all(
        isinstance(node, int) and abs(node) < 2**62 for node in nodes
    ):
        return None
    ids = np.asarray(nodes, np.int64)
    return ids if ids.min(initial=1) >= 1 else None
