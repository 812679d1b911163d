"""The table of supported formats: each one's reader, detection test, options and extensions.

To add a format, write a module below ``io/formats`` with ``read(document) -> Parsed`` (see
`io.parsed`), give it a row here, and describe it in ``docs/formats.md``.
"""

from collections.abc import Callable
from importlib import import_module
from typing import NamedTuple

from nx_invertibility.errors import did_you_mean
from nx_invertibility.files.document import Document
from nx_invertibility.io import signatures
from nx_invertibility.io.parsed import Parsed
from nx_invertibility.io.signatures import FileStart


class Format(NamedTuple):
    """A format of networks or models."""

    name: str
    # The reader, as "module" or "module:function" below ``io.formats``; the default function is
    # ``read``. None for a model format, which `models.readers` reads.
    reader: str | None
    # Tests whether the start of a file has this format.
    detect: Callable[[FileStart], object] | None = None
    # Which of `RESTRICTED_OPTIONS` the format accepts, separated by spaces.
    options: str = ""
    # File extensions: used when detection by content fails, and accepted by ``format=``.
    suffixes: str = ""
    # Further names that ``format=`` accepts.
    aliases: str = ""


# The options of `read_network` that only some formats accept.
RESTRICTED_OPTIONS = ("member", "columns", "keep_zeros", "label")
_TABLE_OPTIONS = "columns keep_zeros"
_ARRAYS = "matrices.binary_arrays"
_COLLECTIONS = "lists.network_collections"


def _model_format(name: str) -> Format:
    return Format(name, None, lambda start: start.model_format == name)


# The first format whose test passes is taken.
_IN_DETECTION_ORDER = (
    Format("npz", f"{_ARRAYS}:read_npz", signatures.is_npz, "member", aliases="npy numpy scipy"),
    Format(
        "matlab", f"{_ARRAYS}:read_matlab", signatures.is_matlab, "member keep_zeros", aliases="mat"
    ),
    Format("sbml_qual", "logical.sbml_qual", signatures.is_sbml_qual, "label", aliases="qual"),
    Format("dot", "graphs.dot", signatures.is_dot, "member label", "dot gv", "graphviz"),
    Format("matpower", "infrastructure.matpower", signatures.is_matpower, "keep_zeros"),
    Format("epanet", "infrastructure.epanet", signatures.is_epanet, aliases="inp"),
    Format("tntp", "infrastructure.tntp", signatures.is_tntp),
    *map(_model_format, ("sbml", "petab", "toml", "cobra", "antimony")),
    Format("graphml", "graphs.graphml", signatures.is_graphml, "member label", "graphml"),
    Format("gexf", "graphs.gexf", signatures.is_gexf, "member label", "gexf"),
    Format(
        "json",
        "graphs.json_graph",
        signatures.is_json,
        "member label",
        "json cyjs cx cx2",
        "node_link cytoscape ndex",
    ),
    Format(
        "matrix_market",
        "matrices.matrix_market",
        signatures.is_matrix_market,
        suffixes="mtx mm",
        aliases="matrixmarket suitesparse",
    ),
    Format("konect", f"{_COLLECTIONS}:read_konect", signatures.is_konect, _TABLE_OPTIONS),
    Format("pajek", "graphs.pajek", signatures.is_pajek, "member", "paj", "net"),
    Format("gml", "graphs.gml", signatures.is_gml, "member label", "gml"),
    Format("ucinet", "graphs.ucinet", signatures.is_ucinet, suffixes="dl", aliases="ucinet_dl"),
    Format("boolnet", "logical.boolnet", signatures.is_boolnet, suffixes="bnet boolnet booleannet"),
    Format(
        "netzschleuder",
        "lists.netzschleuder",
        signatures.is_netzschleuder,
        f"{_TABLE_OPTIONS} label",
    ),
    Format("snap", f"{_COLLECTIONS}:read_snap", signatures.is_snap, _TABLE_OPTIONS),
    Format("tnet", f"{_COLLECTIONS}:read_tnet", signatures.is_tnet, _TABLE_OPTIONS, "tnet"),
    Format("two_mode", f"{_COLLECTIONS}:read_two_mode", signatures.is_two_mode, _TABLE_OPTIONS),
    Format("sif", "lists.sif", suffixes="sif"),
    Format("adjacency", "matrices.adjacency"),
    Format(
        "edgelist",
        "lists.edgelist",
        options=_TABLE_OPTIONS,
        suffixes="edges edgelist",
        aliases="csv tsv txt edge_list networkrepository",
    ),
)
FORMATS = {row.name: row for row in _IN_DETECTION_ORDER}
BY_SUFFIX = {suffix: row.name for row in _IN_DETECTION_ORDER for suffix in row.suffixes.split()}
_BY_ALIAS = BY_SUFFIX | {
    alias: row.name for row in _IN_DETECTION_ORDER for alias in row.aliases.split()
}
# These names fix no format: workbooks are detected by content, and a sheet may hold any kind of
# table.
_WORKBOOK_NAMES = ("excel", "xlsx", "xls")


def checked_format(name: str) -> str | None:
    """Resolve the user's ``format=`` to a format's name; None means "detect it"."""
    key = str(name).lower().lstrip(".").replace("-", "_").replace(" ", "_")
    key = _BY_ALIAS.get(key, key)
    if key in _WORKBOOK_NAMES:
        return None
    if key not in FORMATS:
        raise ValueError(
            f"Unknown format {name!r}.{did_you_mean(key, FORMATS)} "
            f"The formats: {', '.join(sorted(FORMATS))}."
        )
    return key


def parse(document: Document, format: str) -> Parsed:
    """Run the reader of a network format."""
    module, _, function = str(FORMATS[format].reader).partition(":")
    read = getattr(import_module(f"nx_invertibility.io.formats.{module}"), function or "read")
    parsed: Parsed = read(document)
    return parsed
