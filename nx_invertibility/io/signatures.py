"""Format detection: for each format, a test on the start of a file.

Each test's docstring names what it looks for. A test returns any true value for a match.
"""

import re
from functools import cached_property
from itertools import islice

from nx_invertibility.files.document import Document
from nx_invertibility.files.rows import numbered_lines
from nx_invertibility.io.formats.lists.network_collections import (
    KONECT_KIND,
    SNAP_DIRECTION,
    SNAP_SIZE,
)
from nx_invertibility.io.formats.logical import boolnet
from nx_invertibility.io.formats.matrices import matrix_market
from nx_invertibility.io.tables.dialect import DATE, START_BYTES, leading_comments, start_of_text
from nx_invertibility.models.readers.model_kind import model_format

_XML_COMMENT = re.compile(r"<!--.*?(?:-->|\Z)", re.DOTALL)
_XML_START = re.compile(r"\s*<(?:[?!]|(?:[\w.-]+:)?(?:graphml|gexf)\b|[\w:.-]+\s+[\w:.-]+\s*=)")
_XML_ROOT = re.compile(r"<(?:[\w.-]+:)?([A-Za-z][\w.-]*)")
_PAJEK = re.compile(
    r"^[ \t]*\*[ \t]*(?:vertices[ \t]+\d|(?:arcs|edges)(?:list)?[ \t]*$)", re.I | re.M
)
_GML = re.compile(r"(?:^|[\"\d][ \t])[ \t]*+graph\s*\[(?:\s|\]|node|directed|\Z)", re.I | re.M)
_DL = re.compile(
    r"\s*dl\b[\s,]*(?:(?:n|nr|nc|nm)[\s=]+\d+.{0,100000}?\bdata\b|(?:n|nr|nc|nm|format)\s*=|$)",
    re.I | re.DOTALL,
)
_TNET_EVENT = re.compile(rf'\s*"{DATE.pattern}" +\d+ +\d+ +-?1 *$', re.M)
_DOT_GAP = r"(?:\s|(?://|#|```)[^\n]*+|/\*(?s:.*?)\*/)*+"
_DOT = re.compile(
    rf"{_DOT_GAP}(?:strict\b{_DOT_GAP})?(?:di)?graph\b{_DOT_GAP}"
    rf"""(?:[\w.-]++|"(?:[^"\\]|\\.)*+")?{_DOT_GAP}\{{(?!'|\}}\n\S)""",
    re.I,
)
_JSON = re.compile(r'\s*+(?:\{\s*+(?:"|\}\s*$)|\[\s*+(?:[\[{"]|\]\s*$|-?[\d.]+\s*,[^\t]*\]\s*$))')
_MATPOWER = re.compile(r"^[ \t]*+(?:\w++\.)?(?:bus|branch)[ \t]*=[ \t]*\[", re.M)
_EPANET = re.compile(r"^[ \t]*+\[(?:junctions|reservoirs|tanks|pipes)\]", re.I | re.M)
_TNTP = re.compile(r"^[ \t]*+<(?:number of (?:nodes|links|zones)|end of metadata)>", re.I | re.M)


class FileStart:
    """The start of a file, with cached views of it for the detection tests."""

    def __init__(self, document: Document) -> None:
        self.document = document
        self.text = start_of_text(document)
        name = document.name.removesuffix(".txt")
        self.suffix = name.rpartition(".")[2] if "." in name else ""

    @cached_property
    def comments(self) -> list[str]:
        """The comments at the top."""
        return [comment for _, comment in islice(leading_comments(self.text), 100)]

    @cached_property
    def lines(self) -> str:
        """The first lines that are neither blank nor comments."""
        lines = (line for _, line in numbered_lines(self.text) if line.lstrip()[:1] not in "#%")
        return "\n".join(islice(lines, 2000))

    @cached_property
    def xml_root(self) -> str | None:
        """The root element's name; "" if it lies beyond the start, and None if this is not XML."""
        if not _XML_START.match(self.text):
            return None
        root = _XML_ROOT.search(_XML_COMMENT.sub("", self.text))
        return root[1] if root else ""

    @cached_property
    def model_format(self) -> str | None:
        """The kind of model that the file holds, if any."""
        return model_format(self.document.name, self.document.data[:START_BYTES])


def is_npz(start: FileStart) -> bool:
    """A ``.npy`` file, or a zip file. Other zip files than ``.npz`` were unpacked earlier."""
    return start.document.data.startswith((b"\x93NUMPY", b"PK\x03\x04"))


def is_matlab(start: FileStart) -> bool:
    """The header of a MAT-file from version 5 on."""
    return start.document.data.startswith(b"MATLAB ") and b"MAT-file" in start.document.data[:30]


def is_sbml_qual(start: FileStart) -> bool:
    """SBML with qualitative species and no rate laws."""
    if start.xml_root != "sbml":
        return False
    content = start.document.data.replace(b"\0", b"")  # so that the search also works in UTF-16
    return b"qualitativeSpecies" in content and b"<kineticLaw" not in content


def is_dot(start: FileStart) -> object:
    """``digraph NAME {``, perhaps below comments."""
    return _DOT.match(start.text)


def is_matpower(start: FileStart) -> object:
    """``mpc.bus = [``."""
    return _MATPOWER.search(start.lines)


def is_epanet(start: FileStart) -> object:
    """A section such as ``[JUNCTIONS]``."""
    return _EPANET.search(start.lines) and not start.lines.lstrip().startswith("<")


def is_tntp(start: FileStart) -> object:
    """Metadata such as ``<NUMBER OF LINKS>``."""
    return _TNTP.search(start.lines)


def is_graphml(start: FileStart) -> bool:
    """The root ``<graphml>``."""
    return (start.xml_root or "").lower() == "graphml"


def is_gexf(start: FileStart) -> bool:
    """The root ``<gexf>``."""
    return (start.xml_root or "").lower() == "gexf"


def is_json(start: FileStart) -> object:
    """An object or an array."""
    return _JSON.match(start.lines)


def is_matrix_market(start: FileStart) -> bool:
    """The banner ``%%MatrixMarket``."""
    return any(map(matrix_market.BANNER.match, start.comments[:3]))


def is_konect(start: FileStart) -> bool:
    """A first comment such as ``% asym unweighted``."""
    return any(map(KONECT_KIND.match, start.comments[:1]))


def is_pajek(start: FileStart) -> object:
    """A section such as ``*Vertices 3``."""
    return _PAJEK.search(start.lines) or (
        start.suffix == "net" and start.text.lstrip().startswith("*")
    )


def is_gml(start: FileStart) -> object:
    """``graph [``."""
    return start.xml_root is None and _GML.search(start.lines)


def is_ucinet(start: FileStart) -> object:
    """``DL n=3``."""
    return _DL.match(start.lines)


def is_boolnet(start: FileStart) -> bool:
    """The header ``targets, factors``, or rules in which the targets recur."""
    return not start.document.columns and boolnet.lists_rules(start.lines)


def is_netzschleuder(start: FileStart) -> object:
    """``edges.csv`` with the tables that come with it, or with graph-tool's header."""
    return start.document.name == "edges.csv" and (
        {"nodes.csv", "gprops.csv"} & start.document.siblings.keys()
        or start.text.startswith("# source, target")
    )


def is_snap(start: FileStart) -> bool:
    """A comment that declares the direction or the size."""
    return ".sif" not in start.document.name and any(
        SNAP_DIRECTION.match(comment) or SNAP_SIZE.match(comment) for comment in start.comments
    )


def is_tnet(start: FileStart) -> object:
    """A row ``"time" i j w``."""
    return _TNET_EVENT.match(start.lines)


def is_two_mode(start: FileStart) -> object:
    """Numbered nodes, and "two-mode" in the file's name. The content alone cannot show this."""
    return re.search(r"(?:two|2)[-_ ]?mode", start.document.name) and re.match(
        r"\s*[1-9]\d*[ \t]+[1-9]", start.text
    )
