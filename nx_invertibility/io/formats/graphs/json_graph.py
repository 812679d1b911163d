"""Reader for graphs in JSON: node-link data, Cytoscape's JSON, and NDEx's CX and CX2.

NetworkX, D3, Graphology, vis.js and the JSON Graph Format all write variants of node-link data.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from nx_invertibility.errors import warn
from nx_invertibility.files.document import Document
from nx_invertibility.files.limits import check_value_count
from nx_invertibility.files.members import chosen_network
from nx_invertibility.files.safe_parsers import parse_json
from nx_invertibility.io.declared_graph import DeclaredGraph
from nx_invertibility.io.formats.graphs.json_directions import (
    EdgeDirections,
    apply_direction_fields,
    flag,
    with_nested,
)
from nx_invertibility.io.parsed import Attributes, Parsed
from nx_invertibility.wording import listing

_END_KEYS = (("source", "target"), ("from", "to"))
_ID_KEYS = ("id", "key", "name", "label")
_CX_ASPECTS = frozenset({"CXVersion", "numberVerification", "metaData", "nodes", "edges"})
_NESTED_KEYS = ("children", "nodes", "edges", "links")
_NUMBER_KEY = re.compile(r"(?:node)?_?(?:id|idx|index|number)|node", re.IGNORECASE)


def read(document: Document) -> Parsed:
    """Detect which of the three layouts the file has, and read it."""
    content = parse_json(document)
    if isinstance(content, dict) and "graphs" in content and "nodes" not in content:
        graphs = _require_objects(content["graphs"], "graphs", document)
        names = [str(graph.get("id") or graph.get("label") or "") for graph in graphs]
        content = graphs[chosen_network(names, document)] if graphs else None
    else:
        chosen_network([""], document)
    if isinstance(content, dict):
        if "elements" in content:
            return _read_cytoscape(content["elements"], content, document)
        if "nodes" not in content and isinstance(content.get("graph"), dict):
            content |= content.pop("graph")  # as the JSON Graph Format wraps it
        if content.get("hyperedges"):
            raise document.error("Hyperedges have no single tail and head. Export plain edges.")
        if any(key in content for key in ("links", "edges", "adjacency")):
            return (
                _read_cytoscape(content, content, document)
                if _are_cytoscape_elements(content.get("nodes") or content.get("edges"))
                else _read_node_link(content, document)
            )
    elif isinstance(content, list) and content and isinstance(content[0], dict):
        if _are_cytoscape_elements(content):
            return _read_cytoscape(content, {}, document)
        if _end_keys(content[0]):
            return _read_node_link({"edges": content}, document)
        if not _CX_ASPECTS.isdisjoint(content[0]):
            return _read_cx(content, document)
    raise document.error(
        "This is JSON, but not node-link data with nodes and edges, Cytoscape's JSON, CX or a "
        "COBRA model. Export the network in one of these, or as CSV.",
        1,
    )


def _read_node_link(content: dict[str, Any], document: Document) -> Parsed:
    nodes = _node_link_nodes(content.get("nodes", []), document)
    id_key = next((key for key in _ID_KEYS if all(key in node for node in nodes)), None)
    values = [node[id_key] for node in nodes] if id_key else list(range(len(nodes)))
    ids = [_id_text(value, document) for value in values]
    if len(set(ids)) < len(set(map(repr, values))):
        raise document.error("Two ids differ only in type, such as 1 and '1'. Rename one.")
    _warn_of_unread_edges(content, nodes, document)
    edges = _node_link_edges(content, values, document)
    ends = [end for tail, head, _ in edges for end in (tail, head)]
    by_index = "adjacency" not in content and _ends_are_indices(ends, values, id_key, document)
    if by_index or not id_key:
        _warn_of_other_numbers(nodes, ends, document)
    notes = []
    if len(set(ids)) < len(ids) and (by_index or not edges):
        ids = list(map(str, range(len(ids))))
        notes.append(f"Some nodes share their {id_key!r}, so nodes are their places in the list.")
    elif id_key:
        if len(set(ids)) < len(set(map(repr, nodes))):
            document.warn(
                f"Nodes that differ but share their {id_key!r} were read as one. Rename them.",
                None,
            )
        for node in nodes:
            del node[id_key]
    graph = DeclaredGraph(document)
    for node_id, node in zip(ids, nodes, strict=True):
        label = _label(node, "label")
        graph.add_node(node_id, label, with_nested(node), None)
    directions = EdgeDirections(content, document)
    for tail, head, edge in edges:
        tail, head = (ids[end] if by_index else _id_text(end, document) for end in (tail, head))
        directions.add_edge(graph, tail, head, edge)
    directions.warn()
    parsed = _finish(graph, "node-link data", document)
    parsed.notes += notes
    return parsed


def _ends_are_indices(
    ends: list[Any], ids: list[Any], id_key: str | None, document: Document
) -> bool:
    """Say whether edges refer to nodes by their index in the list, as in D3 3 and NetworkX 1."""
    if not all(type(end) is int and 0 <= end < len(ids) for end in ends):
        return False
    index_of = {_id_text(node, document): index for index, node in enumerate(ids)}
    if not all(str(end) in index_of for end in ends):
        return True
    # The ends fit both the indices and the ids. The indices win only if the ids are textual names.
    is_name = id_key in ("name", "label")
    if any(index_of[str(end)] != end for end in ends) and (is_name or isinstance(ids[0], str)):
        by_index = is_name and isinstance(ids[0], str)
        taken, other = "places in the list of nodes", f"the nodes' {id_key!r}"
        taken, other = (taken, other) if by_index else (other, taken)
        document.warn(
            f"Took the edges' ends for {taken}, though they also fit {other}. Give the nodes an "
            "'id', and write the ends exactly alike.",
            None,
        )
        return by_index
    return False


def _warn_of_other_numbers(nodes: list[Attributes], ends: list[Any], document: Document) -> None:
    """Warn if the ends were read as indices, but also fit a numeric attribute of the nodes."""
    if not all(type(end) is int and 0 <= end < len(nodes) for end in ends):
        return
    for key in filter(_NUMBER_KEY.fullmatch, nodes[0] if nodes else ()):
        numbers = [node.get(key) for node in nodes]
        are_numbers = all(type(number) is int for number in numbers)
        if are_numbers and set(ends) <= set(numbers) and any(numbers[end] != end for end in ends):
            document.warn(
                "Took the edges' ends for places in the list of nodes, though they also fit the "
                f"nodes' {key!r}. If they mean that, rename it to 'id'.",
                None,
            )


def _warn_of_unread_edges(content: Attributes, nodes: list[Attributes], document: Document) -> None:
    """Warn of a second list of edges, and of nodes that hold a graph of their own."""

    def first_object(listed: Any) -> Attributes:
        is_filled = isinstance(listed, list) and listed and isinstance(listed[0], dict)
        return listed[0] if is_filled else {}

    read = "adjacency" if "adjacency" in content else "links" if content.get("links") else "edges"
    unread = [
        key
        for key, listed in content.items()
        if key not in ("nodes", read)
        and _end_keys(first_object(listed))
        and listed != content.get(read)
    ]
    unread += [key for key in _NESTED_KEYS if any(first_object(node.get(key)) for node in nodes)]
    if unread:
        document.warn(
            f"Only the edges in {read!r} were read, and nothing in "
            f"{listing(unread, 'or', write=repr)}. If that belongs to the network, move it there.",
            None,
        )


def _node_link_nodes(listed: Any, document: Document) -> list[Attributes]:
    if isinstance(listed, dict):
        details = _require_objects(list(listed.values()), "nodes", document)
        return [node | {"id": key} for key, node in zip(listed, details, strict=True)]
    if isinstance(listed, list):
        listed = [node if isinstance(node, dict) else {"id": node} for node in listed]
    return _require_objects(listed, "nodes", document)


def _node_link_edges(
    content: dict[str, Any], nodes: list[Any], document: Document
) -> list[tuple[Any, Any, Attributes]]:
    if "adjacency" in content:  # from networkx.adjacency_data
        rows = content["adjacency"]
        if not isinstance(rows, list) or len(rows) != len(nodes):
            raise document.error("The JSON's 'adjacency' needs a list for each node. Correct it.")
        return [
            (node, edge.pop("id", None), edge)
            for node, row in zip(nodes, rows, strict=True)
            for edge in _require_objects(row, "neighbours", document)
        ]
    listed = content.get("links") or content.get("edges") or []
    if isinstance(listed, list):
        listed = [
            dict(zip(_END_KEYS[0], edge, strict=True))
            if isinstance(edge, list) and len(edge) == 2
            else edge
            for edge in listed
        ]
    edges = []
    for edge in _require_objects(listed, "edges", document):
        keys = _end_keys(edge)
        if keys is None:
            raise document.error(
                f"An edge has no 'source' and 'target': {str(edge)[:80]}. Add them to the JSON."
            )
        # After its layout, D3 replaces each end by the node's whole object.
        tail, head = (
            end.get("id", end.get("index")) if isinstance(end, dict) else end
            for end in map(edge.pop, keys)
        )
        # pandas writes integers as floats if their column ever had a missing value.
        tail, head = (int(e) if type(e) is float and e.is_integer() else e for e in (tail, head))
        edges.append((tail, head, edge))
    return edges


def _end_keys(edge: Attributes) -> tuple[str, str] | None:
    return next((keys for keys in _END_KEYS if all(key in edge for key in keys)), None)


def _are_cytoscape_elements(listed: Any) -> bool:
    """Say whether this is a list of Cytoscape's elements, which keep their fields in ``data``."""
    first = listed[0] if isinstance(listed, list) and listed else None
    return (
        isinstance(first, dict)
        and isinstance(first.get("data"), dict)
        and not ("id" in first or _end_keys(first))
    )


def _read_cytoscape(elements: Any, content: Attributes, document: Document) -> Parsed:
    def checked(listed: Any) -> list[Attributes]:
        found = _require_objects(listed, "elements", document)
        _require_objects([element.get("data") for element in found], "elements' data", document)
        return found

    if isinstance(elements, dict):
        nodes, edges = checked(elements.get("nodes", [])), checked(elements.get("edges", []))
    else:
        mixed = checked(elements)
        nodes = [element for element in mixed if not {"source", "target"} <= element["data"].keys()]
        edges = [element for element in mixed if {"source", "target"} <= element["data"].keys()]
    graph = DeclaredGraph(document)
    for node in (element["data"] for element in nodes):
        node_id = _id_text(node.pop("id", None), document)
        graph.add_node(node_id, _label(node, "name", "label"), node, None)
    directions = EdgeDirections(content, document)
    for element in edges:
        edge = element.pop("data")
        tail, head = (_id_text(edge.pop(key, None), document) for key in ("source", "target"))
        directions.add_edge(graph, tail, head, edge, element)
    directions.warn()
    return _finish(graph, "Cytoscape's JSON", document)


def _read_cx(fragments: list[Any], document: Document) -> Parsed:
    """Read CX: a list of *aspects* (nodes, edges, attributes), each in one or more fragments."""
    aspects: dict[str, list[Any]] = defaultdict(list)
    for fragment in _require_objects(fragments, "aspects", document):
        for name, entries in fragment.items():
            aspects[name] += entries if isinstance(entries, list) else []
    if any(
        entry.get("success") is False
        for entry in _require_objects(aspects["status"], "status", document)
    ):
        raise document.error("The CX file says that its export failed. Download it again.")
    if len(aspects["cySubNetworks"]) > 1:
        warn(
            f"{document.source}: the file is a collection of {len(aspects['cySubNetworks'])} "
            "networks, and their union was read. To read one, export it alone."
        )
    graph = DeclaredGraph(document)
    for node_id, _, attributes in _cx_elements(aspects, "node", document):
        graph.add_node(node_id, _label(attributes, "name"), attributes, None)
    stated = {
        str(entry.get("n")): entry.get("v")
        for entry in _require_objects(aspects["networkAttributes"], "attributes", document)
    }
    # CX has an entry for each attribute of the network, and CX2 one object with all.
    directions = EdgeDirections(stated | next(iter(aspects["networkAttributes"]), {}), document)
    for _, edge, attributes in _cx_elements(aspects, "edge", document):
        tail, head = _id_text(edge.get("s"), document), _id_text(edge.get("t"), document)
        directions.add_edge(graph, tail, head, attributes)
    directions.warn()
    return _finish(graph, "CX", document)


def _cx_elements(
    aspects: dict[str, list[Any]], kind: str, document: Document
) -> Iterable[tuple[str, Attributes, Attributes]]:
    """Yield the id of each node or edge, the element itself, and its attributes."""
    listed: dict[str, Attributes] = defaultdict(dict)
    for entry in _require_objects(aspects[f"{kind}Attributes"], "attributes", document):
        owners = entry.get("po")
        for owner in owners if isinstance(owners, list) else [owners]:
            listed[str(owner)][str(entry.get("n"))] = _cx_value(entry)
    # CX has one-letter keys for the usual attributes. CX2 declares such aliases, and defaults.
    short = {"n": "name", "r": "represents", "i": "interaction"}
    aliases, defaults = {}, {}
    for declarations in _require_objects(
        aspects["attributeDeclarations"], "declarations", document
    ):
        (declared,) = _require_objects([declarations.get(f"{kind}s", {})], "declarations", document)
        details = _require_objects(list(declared.values()), "declarations", document)
        for name, declaration in zip(declared, details, strict=True):
            aliases[str(declaration.get("a", name))] = name
            if "v" in declaration:
                defaults[name] = declaration["v"]
    elements = _require_objects(aspects[f"{kind}s"], f"{kind}s", document)
    check_value_count(len(elements) * len(defaults), len(document.data), document.source)
    for element in elements:
        element_id = element.get("@id", element.get("id"))
        (values,) = _require_objects([element.get("v") or {}], "attributes", document)
        attributes = defaults | listed.get(str(element_id), {})
        attributes |= {name: element[key] for key, name in short.items() if key in element}
        attributes |= {aliases.get(key, key): value for key, value in values.items()}
        yield _id_text(element_id, document) if kind == "node" else "", element, attributes


def _cx_value(entry: Attributes) -> Any:
    """Return an attribute's value, which CX writes as text beside its type."""
    value, kind = entry.get("v"), entry.get("d")
    if kind == "boolean":
        return flag(value)
    try:
        if isinstance(value, str) and kind in ("double", "float", "integer", "long"):
            return float(value) if kind in ("double", "float") else int(value)
    except ValueError:
        pass
    return value


def _require_objects(listed: Any, what: str, document: Document) -> list[Attributes]:
    """Return `listed` if it is a list of JSON objects; raise `FormatError` otherwise."""
    if not isinstance(listed, list) or not all(isinstance(entry, dict) for entry in listed):
        raise document.error(f"The JSON's {what} are not objects in a list. Export it again.")
    return listed


def _id_text(value: Any, document: Document) -> str:
    if value is None or value == "" or isinstance(value, dict):
        raise document.error("A node, or an edge's end, has no id. Add it to the JSON.")
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    # NetworkX writes a node that is a tuple as a list.
    return str(tuple(value) if isinstance(value, list) else value)


def _label(attributes: Attributes, *keys: str) -> str | None:
    """Return the value of the first of `keys` that is present.

    The key ``label`` is removed from `attributes`, as the readers of other formats do.
    """
    for key in keys:
        if isinstance(attributes.get(key), str | int):
            return str(attributes.pop(key) if key == "label" else attributes[key])
    return None


def _finish(graph: DeclaredGraph, layout: str, document: Document) -> Parsed:
    parsed = graph.finish(f"The file is {layout}.")
    if not len(parsed.nodes):
        raise document.error("The JSON lists no nodes. Check that it is complete.", 1)
    apply_direction_fields(parsed, document)
    return parsed
