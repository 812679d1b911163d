"""Reader for GraphML, with nested graphs and the labels of Gephi, yEd and igraph."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from nx_invertibility.files.document import Document
from nx_invertibility.files.members import chosen_network
from nx_invertibility.files.safe_parsers import Element, parse_xml
from nx_invertibility.io.declared_graph import DeclaredGraph, typed_value
from nx_invertibility.io.literals import check_declared_count
from nx_invertibility.io.parsed import Attributes, Parsed

LABEL_KEYS = ("label", "Label")

_DIRECTED = {
    "directed": True,
    "true": True,
    "1": True,
    "undirected": False,
    "false": False,
    "0": False,
}
_UNSUPPORTED_ELEMENTS = {
    "hyperedge": "A hyperedge has no single reading as arcs. Replace it with edges.",
    "locator": "The graph points to another file, which is not followed. Read that file itself.",
}
_DRAWN_LABELS = frozenset({"NodeLabel", "EdgeLabel", "Label.Text"})


class _Key(NamedTuple):
    """A ``<key>`` declaration: an attribute's name and its type."""

    name: str
    kind: str


def read(document: Document) -> Parsed:
    """Read a GraphML file; the nodes of nested graphs join those of the outer one."""
    root = parse_xml(document, "graphml")
    graphs = root.named("graph")
    if not graphs:
        raise document.error("The file holds no <graph>. Export it again.", root.line)
    top = graphs[chosen_network([graph.attributes.get("id", "") for graph in graphs], document)]
    contents = list(_nodes_and_edges(top, None, document))
    nodes = [element for element, _ in contents if element.name == "node"]
    edges = [pair for pair in contents if pair[0].name == "edge"]
    for what, found in (("nodes", len(nodes)), ("edges", len(edges))):
        check_declared_count(
            top.attributes.get(f"parse.{what}", ""), what, found, document, top.line
        )

    graph = DeclaredGraph(document)
    ids = [node.required("id", document) for node in nodes]
    named_by_igraph = are_serial(ids)
    keys = _DeclaredAttributes(root, "node", document)
    for node_id, node in zip(ids, nodes, strict=True):
        attributes = keys.attributes_of(node)
        label = next((attributes.pop(key) for key in LABEL_KEYS if key in attributes), None)
        if label is None and named_by_igraph:
            label = attributes.get("name")
        graph.add_node(node_id, None if label is None else str(label), attributes, node.line)
    keys = _DeclaredAttributes(root, "edge", document)
    for edge, default in edges:
        tail, head = edge.required("source", document), edge.required("target", document)
        directed = _direction(edge, "directed", default, document)
        graph.add_edge(tail, head, directed, keys.attributes_of(edge), edge.line)
    return graph.finish()


def are_serial(ids: Sequence[str]) -> bool:
    """Say whether the ids are n0, n1, ..., which igraph writes in place of its vertices' names."""
    return all(node_id == f"n{position}" for position, node_id in enumerate(ids))


def _nodes_and_edges(
    parent: Element, directed: bool | None, document: Document
) -> Iterator[tuple[Element, bool | None]]:
    """Yield the nodes and edges at any depth, each with its enclosing graph's ``edgedefault``."""
    directed = _direction(parent, "edgedefault", directed, document)
    for child in parent.children:
        if child.name in _UNSUPPORTED_ELEMENTS:
            raise document.error(_UNSUPPORTED_ELEMENTS[child.name], child.line)
        if child.name in ("node", "edge"):
            yield child, directed
        if child.children and child.name in ("node", "edge", "graph"):
            yield from _nodes_and_edges(child, directed, document)


def _direction(
    element: Element, attribute: str, default: bool | None, document: Document
) -> bool | None:
    word = element.attributes.get(attribute, "").strip().lower()
    if word and word not in _DIRECTED:
        allowed = "true or false" if attribute == "directed" else "directed or undirected"
        raise document.error(f"{attribute} is {word[:40]!r}. Write {allowed}.", element.line)
    return _DIRECTED.get(word, default)


class _DeclaredAttributes:
    """The attributes declared for nodes, or for edges."""

    def __init__(self, root: Element, domain: str, document: Document) -> None:
        self._document = document
        self._keys: dict[str, _Key] = {}
        self._defaults: Attributes = {}
        for element in root.named("key"):
            if element.attributes.get("for", "all") in (domain, "all"):
                key_id = element.required("id", document)
                key = self._keys[key_id] = _declared_key(key_id, element.attributes)
                for default in element.named("default"):
                    self._store(key, default, self._defaults)

    def attributes_of(self, element: Element) -> Attributes:
        attributes = dict(self._defaults)
        for data in element.named("data"):
            key_id = data.required("key", self._document)
            self._store(self._keys.get(key_id) or _Key(key_id, "string"), data, attributes)
        return attributes

    def _store(self, key: _Key, data: Element, attributes: Attributes) -> None:
        if data.children:
            # XML inside a value is yEd's drawing information, of which only the label is used.
            for part in data.descendants():
                label = part.attributes.get("Text", "") if part.name == "Label" else ""
                if label := (part.text.strip() if part.name in _DRAWN_LABELS else label):
                    attributes.setdefault("label", label)
        elif key.kind != "drawing":
            value = typed_value(data.text, key.kind, self._document, data.line)
            if value is not None:
                attributes[key.name] = value


def _declared_key(key_id: str, declaration: Mapping[str, str]) -> _Key:
    kind = "drawing" if "yfiles.type" in declaration else declaration.get("attr.type", "string")
    return _Key(declaration.get("attr.name", key_id), kind)
