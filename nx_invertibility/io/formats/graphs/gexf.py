"""Reader for GEXF 1.0 to 1.3. Hierarchies are flattened; a dynamic graph is its union over time."""

from collections.abc import Iterator

from nx_invertibility.files.document import Document
from nx_invertibility.files.members import chosen_network
from nx_invertibility.files.safe_parsers import Element, parse_xml
from nx_invertibility.io.declared_graph import DeclaredGraph, typed_value
from nx_invertibility.io.literals import check_declared_count
from nx_invertibility.io.parsed import Attributes, Parsed

# Whether each edge type is directed; None leaves it open. The abbreviations are from early drafts.
_DIRECTED = {
    "directed": True,
    "dir": True,
    "undirected": False,
    "und": False,
    "mutual": False,
    "double": False,
    "dou": False,
    "simple": None,
    "sim": None,
}


def read(document: Document) -> Parsed:
    """Read a GEXF file."""
    root = parse_xml(document, "gexf")
    graphs = root.named("graph")
    if not graphs:
        raise document.error("The file holds no <graph>. Export it again.", root.line)
    top = graphs[chosen_network([""] * len(graphs), document)]
    default = _direction(top, "defaultedgetype", False, document)
    contents = list(_nodes_and_edges(top, document))

    graph = DeclaredGraph(document)
    declared = _DeclaredAttributes(top, "node", document)
    for node in (element for element in contents if element.name == "node"):
        label = node.attributes.get("label")
        graph.add_node(node.required("id", document), label, declared.values_of(node), node.line)
    declared = _DeclaredAttributes(top, "edge", document)
    for edge in (element for element in contents if element.name == "edge"):
        attributes = declared.values_of(edge)
        for name in ("weight", "label", "kind"):
            if edge.attributes.get(name):
                attributes[name] = edge.attributes[name]
        tail, head = edge.required("source", document), edge.required("target", document)
        directed = _direction(edge, "type", default, document)
        graph.add_edge(tail, head, directed, attributes, edge.line)

    notes = []
    if "defaultedgetype" not in top.attributes:
        notes.append("There is no defaultedgetype, so edges without a type are undirected.")
    if top.attributes.get("mode") == "dynamic":
        notes.append("The graph is dynamic; every node and edge counts, whenever it exists.")
    return graph.finish(*notes)


def _nodes_and_edges(parent: Element, document: Document) -> Iterator[Element]:
    """Yield the nodes and edges at any depth."""
    for child in parent.children:
        if child.name in ("nodes", "edges"):
            inside = list(_nodes_and_edges(child, document))
            found = sum(element.name == child.name[:-1] for element in inside)
            check_declared_count(
                child.attributes.get("count", ""), child.name, found, document, child.line
            )
            yield from inside
        elif child.name in ("node", "edge"):
            yield child
            yield from _nodes_and_edges(child, document)


def _direction(
    element: Element, attribute: str, default: bool | None, document: Document
) -> bool | None:
    word = element.attributes.get(attribute, "").strip().lower()
    if word and word not in _DIRECTED:
        raise document.error(
            f"{attribute} is {word[:40]!r}. Write directed, undirected or mutual.", element.line
        )
    return _DIRECTED.get(word, default)


class _DeclaredAttributes:
    """The attributes declared for nodes, or for edges."""

    def __init__(self, graph: Element, domain: str, document: Document) -> None:
        self._document = document
        self._declared: dict[str, dict[str, str]] = {}
        self._defaults: Attributes = {}
        for group in graph.named("attributes"):
            if group.attributes.get("class", "node").lower() != domain:
                continue
            for column in group.named("attribute"):
                column_id = column.required("id", document)
                self._declared[column_id] = column.attributes
                for default in column.named("default"):
                    self._store(column_id, default.text, default.line, self._defaults)

    def values_of(self, element: Element) -> Attributes:
        """Return the attributes of a node or an edge, including the defaults."""
        attributes = dict(self._defaults)
        for group in element.named("attvalues"):
            for entry in group.named("attvalue"):
                # Version 1.0 says "id" where later ones say "for".
                column_id = entry.attributes.get("id") or entry.required("for", self._document)
                column_id = entry.attributes.get("for", column_id)
                self._store(column_id, entry.attributes.get("value", ""), entry.line, attributes)
        return attributes

    def _store(self, column_id: str, text: str, line: int, attributes: Attributes) -> None:
        column = self._declared.get(column_id, {})
        value = typed_value(text, column.get("type", "string"), self._document, line)
        if value is not None:
            attributes[column.get("title") or column_id] = value
