"""Writing a graph as an edge list, GraphML, GML or Pajek, with a warning for what is lost."""

import bz2
import gzip
import json
import lzma
import math
import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import IO, Any

import networkx as nx
import numpy as np

from nx_invertibility.adapters.prepare import Graph, prepare
from nx_invertibility.errors import warn
from nx_invertibility.files.output import looks_like_formula, replacing
from nx_invertibility.io.formats.graphs.graphml import LABEL_KEYS, are_serial
from nx_invertibility.io.tables.rules.end_names import MISSING_MARKERS
from nx_invertibility.network import overridden_accessor
from nx_invertibility.wording import listing

_SUFFIXES = {
    "edgelist": (".txt", ".edges", ".edgelist"),
    "csv": (".csv",),
    "tsv": (".tsv",),
    "graphml": (".graphml",),
    "gml": (".gml",),
    "pajek": (".net", ".paj"),
}
FORMATS = tuple(_SUFFIXES)

_OPENERS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_NEEDS_QUOTES = re.compile(r"""[\s,;|"'#%=]|^[*</\[{]""")
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_NOT_IN_PAJEK = re.compile(r'["\x01-\x1f\\]|&(?=#)')
_HEADERS = (("source", "target"), ("from", "to"), ("Source", "Target"))
_USE_GRAPHML = "GraphML keeps everything."


def output_format(path: str | os.PathLike[str], format: str | None = None) -> str:
    """Return the format asked for, else the one that the file's name implies."""
    if format is not None:
        if format not in FORMATS:
            raise ValueError(f"{format!r} cannot be written. Choose from {', '.join(FORMATS)}.")
        return format
    name = Path(Path(path).name.lower())
    suffix = Path(name.stem).suffix if name.suffix in _OPENERS else name.suffix
    for known, suffixes in _SUFFIXES.items():
        if suffix in suffixes:
            return known
    endings = ", ".join(suffixes[0] for suffixes in _SUFFIXES.values())
    raise ValueError(
        f"{os.fspath(path)} names no format that can be written. End it with one of {endings}, "
        "or give format= (--to)."
    )


def write_network(G: Graph, path: str | os.PathLike[str], *, format: str | None = None) -> None:
    """Write a graph to a file that `read_network` and other programs open.

    Parameters
    ----------
    G : NetworkX graph or view, or anything else that `prepare` takes
        An undirected edge is written as two arcs, and parallel edges as one. Only a NetworkX
        graph has its edge attributes written.
    path : path
        Its ending gives the format: ``.txt``, ``.csv`` or ``.tsv`` for an edge list, ``.graphml``,
        ``.gml``, or ``.net`` for Pajek. Add ``.gz``, ``.bz2`` or ``.xz`` to pack it. A failure
        leaves an existing file as it was.
    format : {"edgelist", "csv", "tsv", "graphml", "gml", "pajek"}, optional
        The format, where the ending does not tell.

    Raises
    ------
    ValueError
        If the format is unknown or cannot hold a name, or two nodes have the same text.
    OSError
        If the file cannot be written.

    Warns
    -----
    InvertibilityWarning
        If isolated nodes, attributes or parallel edges are left out.

    See Also
    --------
    read_network : Read it again. Nodes come back as integers or strings.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "chain.graphml")
    ...     nxi.write_network(nx.DiGraph([("a", "b"), ("b", "c")]), path)
    ...     list(nxi.read_network(path).edges)
    [('a', 'b'), ('b', 'c')]
    """
    if isinstance(G, str | os.PathLike):
        raise TypeError("The graph comes first, and then the path.")
    writer = _WRITERS[output_format(path, format)]
    G = _as_digraph(G)
    if len(set(map(str, G))) < len(G):
        raise ValueError("Two nodes, such as 1 and '1', would get the same name. Rename one.")
    opener = _OPENERS.get(Path(path).suffix.lower(), open)
    with replacing(path) as temporary, opener(temporary, "wb") as file:
        writer(G, file)


def _as_digraph(G: Graph) -> nx.DiGraph:
    if not isinstance(G, nx.Graph) or overridden_accessor(G):
        return prepare(G).to_networkx()
    if G.is_directed() and not G.is_multigraph():
        return G
    if G.is_multigraph() and any(G.number_of_edges(*ends) > 1 for ends in G.edges()):
        warn("Parallel edges are written as one arc, with the last one's attributes.")
    return nx.DiGraph(G.to_directed(as_view=True))


def _write_edges(G: nx.DiGraph, file: IO[bytes], separator: str, *, for_spreadsheet: bool) -> None:
    """Write an edge list: with a header row `for_spreadsheet`, else with SNAP's comments."""
    _refuse_names(G, re.compile(r"[\r\n]|\A\s|\s\Z|\A\Z"), "An edge list")
    isolated = list(nx.isolates(G))
    if isolated:
        warn(f"An edge list has no isolated nodes: {_list_some(isolated)} left out. {_USE_GRAPHML}")
    _warn_of_attributes(G, "An edge list", ())
    names = {node: str(node) for node in G}
    if for_spreadsheet and (formulas := [node for node in G if looks_like_formula(names[node])]):
        warn(
            f"A spreadsheet would run {_list_some(formulas)} as formulas, so each gets a leading "
            "apostrophe. A .txt edge list keeps the names."
        )
        names.update({node: f"'{node}" for node in formulas})
        if len(set(names.values())) < len(names):
            raise ValueError("With that apostrophe, two nodes have one name. Write a .txt file.")
    for node, name in names.items():
        if _NEEDS_QUOTES.search(name) or name in MISSING_MARKERS:
            names[node] = '"{}"'.format(name.replace('"', '""'))

    is_weighted = any(_number_text(weight) for _, _, weight in G.edges(data="weight"))
    if for_spreadsheet and any(
        _number_text(weight) == "0" for _, _, weight in G.edges(data="weight")
    ):
        warn("Some edges have the weight 0. Read the file with keep_zeros=True (--keep-zeros).")
    # If both names of a header were nodes, a reader could not tell the header from an edge.
    ends = next((pair for pair in _HEADERS if not all(name in G for name in pair)), _HEADERS[0])
    header = [*ends, "weight"][: 2 + is_weighted]
    if for_spreadsheet:
        _write_lines(file, [separator.join(header)])
    else:
        counts = f"# Nodes: {len(G) - len(isolated)} Edges: {G.number_of_edges()}"
        _write_lines(file, ["# Directed graph", counts, f"# {separator.join(header)}"])
    rows = (
        (names[tail], names[head], _number_text(weight) or "NaN")[: len(header)]
        for tail, head, weight in G.edges(data="weight")
    )
    _write_lines(file, map(separator.join, rows))


def _write_pajek(G: nx.DiGraph, file: IO[bytes]) -> None:
    _refuse_names(G, re.compile(r"\A\Z"), "Pajek")
    _warn_of_attributes(G, "Pajek", ("x", "y", "z"))
    numbers = {node: number for number, node in enumerate(G, 1)}

    def vertex(node: Any) -> str:
        label = _NOT_IN_PAJEK.sub(lambda match: f"&#{ord(match[0])};", str(node))
        place = [_number_text(G.nodes[node].get(axis)) for axis in "xyz"]
        return " ".join([f'{numbers[node]} "{label}"', *(place if all(place[:2]) else ())]).strip()

    _write_lines(file, [f"*Vertices {len(G)}", *map(vertex, G), "*Arcs"])
    _write_lines(
        file,
        (
            f"{numbers[tail]} {numbers[head]} {_number_text(weight)}".strip()
            for tail, head, weight in G.edges(data="weight")
        ),
    )


def _write_graphml(G: nx.DiGraph, file: IO[bytes]) -> None:
    # Readers would take these attributes for the nodes' names.
    naming = (*LABEL_KEYS, "name") if are_serial(list(map(str, G))) else LABEL_KEYS
    reserved = [key for key in naming if _could_name(G, key)]

    def checked(text: str) -> str:
        if _NOT_IN_XML.search(text):
            raise ValueError(f"XML cannot hold the control character in {text[:40]!r}. Write GML.")
        return text

    def cleaned(data: Mapping[Any, Any], reserved: Collection[str]) -> dict[str, Any]:
        plain = _renamed_attributes(data, checked, lambda key: key in reserved)
        return {
            key: value if isinstance(value, int | float) else checked(_as_text(value))
            for key, value in plain.items()
        }

    for node in G:
        checked(str(node))
    H = _with_attributes(G, partial(cleaned, reserved=reserved), partial(cleaned, reserved=()))
    nx.write_graphml_xml(H, file, infer_numeric_types=True, named_key_ids=False)


def _write_gml(G: nx.DiGraph, file: IO[bytes]) -> None:
    _refuse_names(G, re.compile(r"\A\Z"), "GML")

    def make_valid(key: str) -> str:
        word = re.sub(r"[^0-9A-Za-z_]", "_", key)
        return word if word[:1].isalpha() else f"a{word}"

    def cleaned(data: Mapping[Any, Any], reserved: Collection[str] = ()) -> dict[str, Any]:
        plain = _renamed_attributes(data, make_valid, lambda key: key.lower() in reserved)
        for key, value in plain.items():
            if isinstance(value, dict):
                plain[key] = cleaned(value)
            elif not isinstance(value, int | float):
                plain[key] = _as_text(value)
        return plain

    H = _with_attributes(
        nx.relabel_nodes(G, str),
        partial(cleaned, reserved=("id", "label")),
        partial(cleaned, reserved=("source", "target", "directed")),
    )
    nx.write_gml(H, file)


_WRITERS: dict[str, Callable[[nx.DiGraph, IO[bytes]], None]] = {
    "edgelist": partial(_write_edges, separator="\t", for_spreadsheet=False),
    "csv": partial(_write_edges, separator=",", for_spreadsheet=True),
    "tsv": partial(_write_edges, separator="\t", for_spreadsheet=True),
    "graphml": _write_graphml,
    "gml": _write_gml,
    "pajek": _write_pajek,
}


def _with_attributes(
    G: nx.DiGraph, of_node: Callable[[Any], Any], of_edge: Callable[[Any], Any]
) -> nx.DiGraph:
    H = nx.DiGraph()
    H.add_nodes_from((node, of_node(data)) for node, data in G.nodes(data=True))
    H.add_edges_from((tail, head, of_edge(data)) for tail, head, data in G.edges(data=True))
    return H


def _renamed_attributes(
    data: Mapping[Any, Any], make_valid: Callable[[str], str], is_reserved: Callable[[str], bool]
) -> dict[str, Any]:
    """Return the attributes that have a value, under distinct names that the format allows."""
    renamed: dict[str, Any] = {}
    for key, value in data.items():
        name = make_valid(str(key))
        name = f"original_{name}" if is_reserved(name) else name
        while name in renamed or (name != key and name in data):
            name += "_"
        if value is not None:
            renamed[name] = _as_python_scalar(value)
    return renamed


def _could_name(G: nx.DiGraph, key: str) -> bool:
    """Say whether every node has its own value of the attribute `key`."""
    values = {str(value) for _, value in G.nodes(data=key) if value is not None}
    return len(values) == len(G)


def _as_python_scalar(value: object) -> object:
    return value.item() if isinstance(value, np.number | np.bool_) else value


def _as_text(value: object) -> str:
    return json.dumps(value, default=str) if isinstance(value, list | dict) else str(value)


def _number_text(value: object) -> str:
    """Write a number without loss. Return "" for NaN and for anything that is no number."""
    value = _as_python_scalar(value)
    if not isinstance(value, int | float) or value != value:
        return ""
    is_whole = isinstance(value, int) or (math.isfinite(value) and value.is_integer())
    return str(int(value)) if is_whole and abs(value) < 2**53 else str(value)


def _write_lines(file: IO[bytes], lines: Iterable[str]) -> None:
    file.writelines(f"{line}\n".encode() for line in lines)


def _refuse_names(G: nx.DiGraph, forbidden: re.Pattern[str], format: str) -> None:
    for node in G:
        if forbidden.search(str(node)):
            raise ValueError(f"{format} cannot hold the name {str(node)[:40]!r}. Write GraphML.")


def _warn_of_attributes(G: nx.DiGraph, format: str, kept_of_nodes: Collection[str]) -> None:
    lost = {str(key) for _, data in G.nodes(data=True) for key in data} - set(kept_of_nodes)
    lost |= {str(key) for _, _, data in G.edges(data=True) for key in data} - {"weight"}
    weights = (_as_python_scalar(weight) for _, _, weight in G.edges(data="weight"))
    if not all(isinstance(weight, int | float | None) for weight in weights):
        lost.add("weight")
    if lost:
        warn(f"{format} has no place for the attributes {_list_some(sorted(lost))}. {_USE_GRAPHML}")


def _list_some(names: list[Any]) -> str:
    return listing(names, "", most=4, write=repr)
