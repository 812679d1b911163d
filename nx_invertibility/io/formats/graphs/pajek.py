"""Reader for Pajek networks (``.net``) and projects (``.paj``)."""

import math
import re
from dataclasses import dataclass, field

from nx_invertibility.errors import warn
from nx_invertibility.files.decoding import refuse_web_page
from nx_invertibility.files.document import Document
from nx_invertibility.files.members import chosen_network
from nx_invertibility.io.edge_blocks import EdgeBlock, join_blocks, matrix_block
from nx_invertibility.io.formats.graphs.pajek_vertices import Line, Vertices, fields
from nx_invertibility.io.literals import (
    check_declared_count,
    matrix_entries,
    plain_value,
    real_number,
    required_number,
)
from nx_invertibility.io.parsed import Parsed

_HEADING = re.compile(r"\*\s*([A-Za-z]*)(.*)")
_RELATION = re.compile(r':\s*([0-9]+)\s*(?:"([^"]*)"|(.*))')
_EDGE_SECTIONS = ("arcs", "edges", "arcslist", "edgeslist", "matrix")
_VALUE_SECTIONS = ("partition", "vector")
# These sections may have a *Vertices line of their own, which does not start a network.
_OTHER_OBJECTS = (*_VALUE_SECTIONS, "permutation", "cluster", "hierarchy")


@dataclass
class _Section:
    """A heading such as ``*Arcs :2 "name"``, and the lines below it."""

    keyword: str
    argument: str
    line: int
    lines: list[Line] = field(default_factory=list)
    size: str = ""  # the declared length of a partition or vector


@dataclass
class _Network:
    name: str
    line: int
    vertices: _Section | None = None
    edges: list[_Section] = field(default_factory=list)


def read(document: Document) -> Parsed:
    """Read a network with all its relations; partitions and vectors become node attributes."""
    sections = _sections(document)
    networks = _networks(sections, document)
    network = networks[chosen_network([network.name for network in networks], document)]
    listing = network.vertices
    if listing is None:
        raise document.error("This network has no *Vertices line. Is it complete?", network.line)
    vertices = Vertices((listing.line, listing.argument), listing.lines, document)
    if listing.lines and not network.edges:
        check_declared_count(
            str(vertices.count), "vertices", len(listing.lines), document, listing.line
        )

    relations = dict(filter(None, map(_relation, network.edges)))
    blocks = []
    for section in network.edges:
        if section.keyword == "matrix":
            block = _matrix(section, vertices, document)
        else:
            block = _listed_edges(section, vertices, relations, document)
        if relation := _relation(section):
            block.relation = relation[1]
        blocks.append(block)
    for section in sections:
        if section.keyword in _VALUE_SECTIONS:
            _attach_values(section, vertices, document)
    return join_blocks(vertices.names(), vertices.data, blocks)


def _sections(document: Document) -> list[_Section]:
    text = document.text()
    refuse_web_page(text, document.source)
    sections: list[_Section] = []
    for line, content in enumerate(map(str.strip, text.split("\n")), 1):
        if not content or content.startswith(("%", "#", "/*")):
            continue
        if heading := _HEADING.match(content):
            keyword, argument = heading[1].lower(), heading[2].strip()
            last = sections[-1] if sections else _Section("", "", line)
            is_bare_object = last.keyword in _OTHER_OBJECTS and not (last.size or last.lines)
            if keyword == "vertices" and is_bare_object:
                last.size = (argument.split() or ["?"])[0]
            else:
                sections.append(_Section(keyword, argument, line))
        elif sections:
            sections[-1].lines.append((line, content))
        elif all(map(str.isdigit, content.split()[:2])):  # Anything else is a title.
            raise document.error("Expected *Vertices before the data. Check the format.", line)
    return sections


def _networks(sections: list[_Section], document: Document) -> list[_Network]:
    """Group the sections into networks."""
    networks: list[_Network] = []
    for section in sections:
        if section.keyword == "network":
            networks.append(_Network(section.argument.strip('"'), section.line))
            for line, content in section.lines:
                if content[0].isdigit():
                    raise document.error("Expected *Vertices before the data. Add it.", line)
        elif section.keyword == "vertices":
            if not networks or networks[-1].vertices:
                networks.append(_Network("", section.line))
            networks[-1].vertices = section
        elif section.keyword in _EDGE_SECTIONS:
            if not networks or not networks[-1].vertices:
                raise document.error("Expected *Vertices before the edges. Add it.", section.line)
            networks[-1].edges.append(section)
        elif section.keyword not in (*_OTHER_OBJECTS, "description"):
            raise document.error(
                f"*{section.keyword[:40]} is no section that can be read. Edges stand under "
                "*Arcs, *Edges, *Arcslist, *Edgeslist or *Matrix.",
                section.line,
            )
    if not networks:
        raise document.error("The file holds no network with *Vertices. Check the format.", 1)
    return networks


def _relation(section: _Section) -> tuple[str, str] | None:
    """Return the number and name in a heading such as ``*Arcs :2 "Marital"``."""
    match = _RELATION.match(section.argument)
    return (match[1], match[2] or match[3] or match[1]) if match else None


def _listed_edges(
    section: _Section, vertices: Vertices, relations: dict[str, str], document: Document
) -> EdgeBlock:
    """Read an ``*Arcs``, ``*Edges``, ``*Arcslist`` or ``*Edgeslist`` section."""
    tails: list[int] = []
    heads: list[int] = []
    weights: list[float] = []
    block = EdgeBlock(tails, heads, weights, directed=section.keyword.startswith("arcs"))
    cache: dict[str, int] = {}

    def position(word: str, line: int) -> int:
        if word not in cache:
            cache[word] = vertices.position(word, line)
        return cache[word]

    is_list = section.keyword.endswith("list")
    for line, content in section.lines:
        words = fields(content)
        first = len(tails)
        relation = words.pop(0)[:-1] if words[0].endswith(":") and len(words) > 1 else None
        if is_list:
            # A minus sign only changes how Pajek draws the line.
            tail, *ends = (position(word.removeprefix("-"), line) for word in words)
            tails += [tail] * len(ends)
            heads += ends
            weights += [math.nan] * len(ends)
        elif len(words) < 2:
            raise document.error("This edge has only one end. Is the file complete?", line)
        else:
            tails.append(position(words[0], line))
            heads.append(position(words[1], line))
            weights.append(_weight(words, line, document))
        if relation:
            name = relations.get(relation, relation)
            block.edge_relations.update(dict.fromkeys(range(first, len(tails)), name))
    if section.argument.isdigit() and not is_list:
        check_declared_count(section.argument, section.keyword, len(tails), document, section.line)
    return block


def _weight(words: list[str], line: int, document: Document) -> float:
    if len(words) == 2 or words[2][0] in "[%":
        return math.nan
    if len(words) > 3 and words[2][0].isalpha() and real_number(words[2]) is None:
        return math.nan  # Drawing parameters follow at once, as in "1 2 c Blue".
    return required_number(words[2], document, line)


def _matrix(section: _Section, vertices: Vertices, document: Document) -> EdgeBlock:
    """Read a ``*Matrix`` section. In a two-mode network, its rows are the first mode."""
    order, split = vertices.in_numerical_order(), vertices.first_mode
    lines = [(line, content.split()) for line, content in section.lines]
    found = sum(len(words) for _, words in lines)
    two_mode = split > 0 and found != len(order) ** 2
    rows, columns = (order[:split], order[split:]) if two_mode else (order, order)
    if len(lines) == len(rows):
        width = len(columns)
        if two_mode and {len(words) for _, words in lines} == {width + 1}:
            warn(
                f"{document.source}, line {section.line}: the matrix has one column more than "
                "the second mode has vertices. The last column was left out."
            )
            lines = [(line, words[:-1]) for line, words in lines]
        for line, words in lines:
            if len(words) != width:
                raise document.error(
                    f"This row has {len(words):,} entries, not {width:,}. Correct it.", line
                )
    elif found != len(rows) * len(columns):  # Long rows may run over several lines.
        raise document.error(
            f"A matrix of {len(rows):,} by {len(columns):,} should follow, but there are "
            f"{found:,} entries. Check that the file is complete.",
            section.line,
        )
    matrix = matrix_entries(lines, document).reshape(len(rows), len(columns))
    return matrix_block(matrix, rows, columns, not two_mode, None)


def _attach_values(section: _Section, vertices: Vertices, document: Document) -> None:
    """Make a partition or vector a node attribute, if it has one value for each node."""
    words = [(line, word) for line, content in section.lines for word in content.split()]
    check_declared_count(section.size or "0", "values", len(words), document, section.line)
    if len(words) != vertices.count:
        return
    name = section.argument.strip('"') or section.keyword
    if words and name in vertices.data.get(0, ()):
        name = f"{name} (line {section.line})"
    for node, (_, word) in zip(vertices.in_numerical_order(), words, strict=True):
        vertices.data.setdefault(node, {})[name] = plain_value(word)
