"""Recognising formats that have no reader, so that none is misread as a list of edges."""

import re

from nx_invertibility.files.decoding import refuse_web_page
from nx_invertibility.io.signatures import FileStart
from nx_invertibility.io.tables.dialect import START_BYTES

_EXPORT = "Export the network as GraphML or CSV."
_BINARY_FORMATS = {
    rb"PAR1[\0\x15]": "a Parquet file",
    rb"ARROW1\0|FEA1\0": "an Arrow or Feather file",
    rb"\x89HDF": "an HDF5 file",
    rb"\x80[\x02-\x05]": "a Python pickle, which is never loaded",
    rb"RD[XA][23]\n|X\n\0\0\0": "an R data file",
    rb"SQLite format 3\0": "an SQLite database",
    rb"\xe2\x9b\xbe gt": "graph-tool's binary format",
    rb"%PDF-": "a PDF document",
    rb"\0\0\x27\x0a": "a shapefile",
}
_XML_ROOTS = {
    "graph": "XGMML",
    "pathway": "a pathway in KGML or GPML",
    "rdf": "RDF (such as BioPAX or CIM)",
    "gxl": "GXL (such as GINsim's GINML)",
    "sbgn": "SBGN-ML",
    "entryset": "PSI-MI XML",
    "model": "CellML or a similar model",
    "net": "a SUMO network",
    "network": "a MATSim network",
    "osm": "OpenStreetMap data",
    "sedml": "SED-ML",
}
# Each pattern is matched against the start of the file, with comment lines removed.
_TEXT_FORMATS = {
    "a DIMACS file": r"(?:c(?: .*)?\n)*+p (?:edge|col|sp|max|min) +\d+ +\d+",
    "a Netdraw VNA file": r"(?i)\s*\*(?:node|tie) data",
    "a GDF file": r"\s*nodedef>",
    "a LEDA graph": r"\s*LEDA\.GRAPH",
    "a Tulip file": r'\s*\(tlp "',
    "a Mermaid diagram": r"\s*(?:graph|flowchart) +(?:TB|TD|BT|LR|RL) *;?\n.*--",
    "graph6 or sparse6": r">>(?:di)?(?:graph|sparse)6<<",
    "RDF (Turtle or N-Triples)": r"\s*(?:@prefix |@base |<\S+> <\S+> .* \.(?:\n|$))",
    "a PSS/E RAW case": r"(?is).*\n *0 */ *end of \w+ data",
    "the IEEE Common Data Format": r"(?:.*\n)?BUS DATA FOLLOWS",
    "an OpenDSS script": r'(?is)(?:.*\n)?[ \t]*+new +(?:object=)?"?(?:circuit|line)\.',
    "a GridLAB-D model": r"(?s)(?:.*\n)?[ \t]*+object \w+(?::\w+)? *\{",
    "a BioNetGen model": r"\s*begin (?:model|parameters)\s*\n",
    "an AEON model": r"(?s)(?:.*\n)?\$\w+ *:",
    "a program's source code": r"\s*(?:function\b.*=.*|def \w+\(.*|from [\w.]+ import .*)(?:\n|$)",
}
# Trivial Graph Format: numbered nodes, a line with nothing but '#', then the edges between them.
_TGF = re.compile(r"\s*(?:\d++(?: .*)?\n)++#[ \t]*\n\s*\d+ \d+")
_TGF_NODE = re.compile(r"\d+(?: +[^\d\s].*| *)")
# NetworkX writes such a comment above adjacency lists, but not above edge lists.
_NETWORKX_TIME_STAMP = re.compile(r"GMT \w{3} \w{3} +\d+ [\d:]{8} \d{4}$")
_SUFFIXES = {
    **dict.fromkeys(("adjlist", "graph", "metis"), "a list of each node's neighbours"),
    **dict.fromkeys(("g6", "s6"), "graph6 or sparse6"),
    **{"tgf": "Trivial Graph Format (TGF)", "lgl": "LGL", "aeon": "an AEON model"},
    **{"gmt": "a list of gene sets (GMT)", "obo": "an OBO ontology", "glm": "a GridLAB-D model"},
    **{"bnd": "a MaBoSS model", "dss": "an OpenDSS script", "nwk": "a Newick tree"},
}
_SERVER_ERROR = re.compile(
    r"(?:[45]\d\d:? )?(?:not found|forbidden|unauthorized|access denied|bad request|bad gateway"
    r"|internal server error|service unavailable|too many requests|page not found)\.?\s*",
    re.I,
)


def refuse_non_data(start: FileStart) -> None:
    """Raise `FormatError` for an empty file, a failed download or an unsupported binary format."""
    document, text = start.document, start.text
    refuse_web_page(text, document.source)
    if not text.strip() and len(document.data) <= START_BYTES:
        raise document.error("The file is empty. Export or download it again.", 1)
    if text.startswith("version https://git-lfs"):
        raise document.error("This is a Git LFS pointer, not the data. Run: git lfs pull", 1)
    if _SERVER_ERROR.fullmatch(text):
        raise document.error("This is a server's error message, not data. Download it again.", 1)
    for magic, name in _BINARY_FORMATS.items():
        if re.match(magic, document.data):
            raise document.error(f"This is {name}. {_EXPORT}")


def refuse_unsupported_text(start: FileStart) -> None:
    """Raise `FormatError` for a known text format that has no reader.

    Call this only after no supported format has matched.
    """
    document = start.document
    if start.xml_root is not None and start.suffix not in ("graphml", "gexf"):
        root = f" with the root <{start.xml_root[:40]}>" if start.xml_root else ""
        known = _XML_ROOTS.get(start.xml_root.lower())
        raise document.error(
            f"This is XML{root}{f', probably {known}' if known else ''}, but not GraphML, GEXF or "
            "SBML. Export the network in one of these.",
            1,
        )
    for name, pattern in _TEXT_FORMATS.items():
        if re.match(pattern, start.lines):
            raise document.error(f"This is {name}, which is not read. {_EXPORT}", 1)
    if document.columns:
        return
    suffix = "tgf" if _is_tgf(start.text) else start.suffix
    if any(map(_NETWORKX_TIME_STAMP.match, start.comments[:2])):
        suffix = "adjlist"
    if suffix in _SUFFIXES:
        raise document.error(
            f"This seems to be {_SUFFIXES[suffix]}, which is not read. Export an edge list; if it "
            "is one, give format='edgelist' (--format).",
            1,
        )
    if suffix == "mat" and b"\0" in document.data[:20] and "\0" in start.text:
        raise document.error("This seems to be a MAT-file of version 4. Save it with -v7.")


def _is_tgf(text: str) -> bool:
    match = _TGF.match(text)
    if match is None:
        return False
    nodes = text[: match.end()].strip().split("\n#")[0].split("\n")
    return len({node.split()[0] for node in nodes}) == len(nodes) and all(
        map(_TGF_NODE.fullmatch, nodes)
    )
