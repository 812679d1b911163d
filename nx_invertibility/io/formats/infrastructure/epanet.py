"""Reader for EPANET's input files: junctions, reservoirs and tanks, joined by pipes and the like.

WNTR is not used: it needs complete hydraulic data, which the graph does not depend on.
"""

import re
from collections import defaultdict

from nx_invertibility.files.document import Document
from nx_invertibility.files.rows import Row, numbered_lines
from nx_invertibility.io.parsed import NetworkBuilder, Parsed

_NODE_KINDS = ("junction", "reservoir", "tank")
_LINK_KINDS = ("pipe", "pump", "valve")
_HEADING = re.compile(r"\[\s*(\w+?)s?\s*\]", re.I)
_WORD = re.compile(r'"([^"]*)"|(\S+)')


def read(document: Document) -> Parsed:
    """Read all links as undirected edges. Closed links count too, since a control may open them."""
    sections = _sections(document)
    if "conduit" in sections or "outfall" in sections:
        raise document.error(
            "This is a drainage model for SWMM, not EPANET, and is not read. Export its links as "
            "CSV.",
            1,
        )
    builder = NetworkBuilder()
    declared = set()
    for kind in (kind for kind in sections if kind in _NODE_KINDS):
        for line, (node, *_) in sections[kind]:
            if node in declared:
                raise document.error(f"Two nodes are called {node[:40]!r}. Rename one.", line)
            declared.add(node)
            builder.add_node(node, attributes={"kind": kind})
    link_count = 0
    for kind in (kind for kind in sections if kind in _LINK_KINDS):
        for line, words in sections[kind]:
            if len(words) < 3 or not declared.issuperset(words[1:3]):
                raise document.error(
                    f"The {kind} {words[0][:40]!r} does not join two junctions, reservoirs or "
                    "tanks of this file. Check that the file is complete.",
                    line,
                )
            attributes = {"id": words[0], "kind": kind}
            builder.add_edge(words[1], words[2], directed=False, attributes=attributes)
            link_count += 1
    if not link_count:
        raise document.error(
            "The EPANET file has no pipes, pumps or valves. Check that it is complete.", 1
        )
    return builder.finish()


def _sections(document: Document) -> dict[str, list[Row]]:
    """Return the rows of each section by its name in the singular."""
    sections: dict[str, list[Row]] = defaultdict(list)
    name = ""
    for number, line in numbered_lines(document.text()):
        line = line.partition(";")[0].strip()
        if heading := _HEADING.match(line):
            name = heading[1].lower()
            if name == "end":
                break
        elif line and not line.startswith("```"):
            words = [quoted or plain for quoted, plain in _WORD.findall(line)]
            sections[name].append(Row(number, words))
    return sections
