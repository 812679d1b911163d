"""Reader for GML, the Graph Modelling Language, as igraph, Gephi, yEd and Cytoscape write it.

NetworkX's reader is not used: it refuses repeated edges, missing or repeated labels, and any
non-ASCII letter, all of which occur in published files.
"""

import re
from typing import Any, NamedTuple

from nx_invertibility.errors import FormatError
from nx_invertibility.files.decoding import refuse_web_page
from nx_invertibility.files.document import Document
from nx_invertibility.files.limits import check_nesting
from nx_invertibility.files.members import chosen_network
from nx_invertibility.io.declared_graph import DeclaredGraph
from nx_invertibility.io.literals import plain_value, unescape
from nx_invertibility.io.parsed import Attributes, Parsed

_OTHER_TOKENS = r'|[\n\[\]"]|#[^\n]*|[^\s\[\]"]+'
_TOKEN = re.compile(r'"[^"]*"' + _OTHER_TOKENS)
_TOKEN_WITH_BACKSLASHES = re.compile(r'"(?:[^"\\]|\\.)*+"' + _OTHER_TOKENS, re.S)
_DIRECTED = {"1": True, "true": True, "0": False, "false": False}


class _Entry(NamedTuple):
    """A key with its value."""

    key: str
    # A word, a string with its quotes, or the list of entries between brackets.
    value: "str | list[_Entry]"
    line: int


def read(document: Document) -> Parsed:
    """Read a GML file."""
    text = document.text()
    refuse_web_page(text, document.source)
    graphs = _blocks(_parse(text, document), "graph", document)
    if not graphs:
        raise document.error("The file holds no 'graph [ ... ]'. Check the format.", 1)
    top = graphs[chosen_network([_title(block) for block, _ in graphs], document)][0]
    declared = _direction(top, document)

    graph = DeclaredGraph(document)
    for node, line in _blocks(top, "node", document):
        attributes = _attributes(node, "id", "label")
        label = _single_value(node, "label", document)
        if label is None and isinstance(attributes.get("name"), str):
            label = attributes["name"]
        graph.add_node(_node_id(node, "id", line, document), label, attributes, line)
    for edge, line in _blocks(top, "edge", document):
        tail, head = (_node_id(edge, key, line, document) for key in ("source", "target"))
        for end in (tail, head):
            if end not in graph:
                raise document.error(
                    f"This edge ends at {end[:40]!r}, but no node has that id. Add the node, or "
                    "remove the edge.",
                    line,
                )
        attributes = _attributes(edge, "source", "target", "directed")
        if isinstance(attributes.get("value"), int | float):
            attributes.setdefault("weight", attributes["value"])
        own = _direction(edge, document)
        graph.add_edge(tail, head, bool(declared) if own is None else own, attributes, line)
    if declared is None:
        return graph.finish("There is no 'directed 1', which in GML means undirected.")
    return graph.finish()


def _parse(text: str, document: Document) -> list[_Entry]:
    try:
        return _parse_entries(text, _TOKEN, document)
    except FormatError:
        # GML has no backslash escapes, but some programs write them.
        if '\\"' not in text:
            raise
    return _parse_entries(text, _TOKEN_WITH_BACKSLASHES, document)


def _parse_entries(text: str, tokens: re.Pattern[str], document: Document) -> list[_Entry]:
    entries: list[_Entry] = []
    enclosing: list[list[_Entry]] = []
    key, key_line, line = "", 1, 1
    for match in tokens.finditer(text):
        token = match[0]
        if token == "\n":
            line += 1
        elif token[0] == "#":
            continue
        elif token == '"':
            raise document.error("A quote is never closed. Is the file complete?", line)
        elif not key and token == "]" and enclosing:
            entries = enclosing.pop()
        elif not key:
            if not (token[0].isalpha() or token[0] == "_"):
                raise document.error(
                    f"Expected a key, but found {token[:40]!r}. Check the quotes and brackets "
                    "before it.",
                    line,
                )
            key, key_line = token, line
        elif token == "]":
            break
        elif token == "[":
            inner: list[_Entry] = []
            entries.append(_Entry(key, inner, key_line))
            enclosing.append(entries)
            check_nesting(len(enclosing), document.source, line)
            entries, key = inner, ""
        else:
            if tokens is _TOKEN_WITH_BACKSLASHES:
                token = token.replace('\\"', '"')
            entries.append(_Entry(key, token, key_line))
            key, line = "", line + token.count("\n")
    if key:
        raise document.error(f"{key[:40]!r} has no value. Is the file complete?", key_line)
    if enclosing:
        opened = enclosing[-1][-1]
        raise document.error(
            f"The bracket after {opened.key[:40]!r} is never closed. Is the file complete?",
            opened.line,
        )
    return entries


def _blocks(entries: list[_Entry], key: str, document: Document) -> list[tuple[list[_Entry], int]]:
    """Return the content and the line of each ``key [ ... ]`` among the entries."""
    blocks = []
    for entry in entries:
        if entry.key.lower() == key:
            if isinstance(entry.value, str):
                raise document.error(f"Expected '[' after {key!r}. Add the bracket.", entry.line)
            blocks.append((entry.value, entry.line))
    return blocks


def _text(token: str) -> str:
    return unescape(token[1:-1], named=True) if token[0] == '"' else token


def _title(graph: list[_Entry]) -> str:
    titles = (value for key, value, _ in graph if key in ("name", "label", "id"))
    return next((_text(title) for title in titles if isinstance(title, str)), "")


def _single_value(entries: list[_Entry], key: str, document: Document) -> str | None:
    """Return the text of a key that may have only one value, or None if the key is absent."""
    # Cytoscape and Gephi add attributes such as "Id" beside the real key.
    matches = [entry for entry in entries if entry.key == key] or [
        entry for entry in entries if entry.key.lower() == key
    ]
    found = None
    for _, value, line in matches:
        if not isinstance(value, str) or found not in (None, _text(value)):
            raise document.error(f"{key!r} has several values. Keep one.", line)
        found = _text(value)
    return found


def _node_id(entries: list[_Entry], key: str, line: int, document: Document) -> str:
    word = _single_value(entries, key, document)
    if word is None:
        owner = "node" if key == "id" else "edge"
        raise document.error(f"This {owner} has no {key}. Add one.", line)
    return word


def _direction(entries: list[_Entry], document: Document) -> bool | None:
    word = _single_value(entries, "directed", document)
    if word is not None and word.lower() not in _DIRECTED:
        line = next(entry.line for entry in entries if entry.key.lower() == "directed")
        raise document.error(f"'directed' is {word[:40]!r}. Write 1 or 0.", line)
    return None if word is None else _DIRECTED[word.lower()]


def _attributes(entries: list[_Entry], *left_out: str) -> Attributes:
    """Convert entries to a dictionary. Brackets nest, and a repeated key gives a list."""
    values: dict[str, list[Any]] = {}
    present = {entry.key for entry in entries}
    for key, value, _ in entries:
        if key not in left_out and (key.lower() not in left_out or key.lower() in present):
            values.setdefault(key, []).append(_value(value))
    return {key: found[0] if len(found) == 1 else found for key, found in values.items()}


def _value(value: str | list[_Entry]) -> Any:
    if isinstance(value, list):
        return _attributes(value)
    return _text(value) if value[0] == '"' else plain_value(value)
