"""Size limits that keep a small file from using a lot of time or memory.

Most limits are a fixed allowance plus an amount for each byte of the file, so large honest files
pass. *Unlisted* items are those that a file implies without writing them out, such as nodes that
are only counted in a header. Each limit is checked before the memory is allocated.
"""

from nx_invertibility.errors import FormatError

# Positions of nodes and arcs are 32-bit integers.
MAX_COUNT = 2**31 - 1
# Nodes that are only counted in a header.
MAX_UNLISTED_NODES = 5_000_000
# Default attribute values, empty cells, and the gaps in attributes that few edges have.
MAX_UNLISTED_VALUES = 10_000_000
# Nodes and edges of a NetworkX graph. Each takes about 400 bytes there, and 10 in a Network.
MAX_UNLISTED_GRAPH_ITEMS = 500_000
# XML tags in a workbook. Each takes microseconds to parse, and 100 compress to one byte.
MAX_UNLISTED_TAGS = 500_000
MAX_TAGS_PER_BYTE = 3
# A well-compressed random matrix has at most about 4 edges for each byte.
MAX_ITEMS_PER_BYTE = 8
MAX_UNPACKED_BYTES = 8 * 2**30
# Real networks compress 3 to 30 times. A dense matrix of zeros compresses further, but is small.
MAX_PACKING_RATIO = 200
UNPACKED_BYTES_AT_ANY_RATIO = 128 * 2**20
MAX_ARCHIVE_DEPTH = 4
MAX_ARCHIVE_MEMBERS = 100_000
# The depth of brackets in GML, JSON and DOT, of XML elements, and of cells and structs in
# MAT-files.
MAX_NESTING = 200


def declared_count(word: str, what: str, source: str, line: int | None = None) -> int:
    """Parse a count that a file declares. `what` names the things counted, such as "entries"."""
    if not (word.isascii() and word.isdigit()):
        raise FormatError(f"Expected the number of {what}, but found {word[:40]!r}.", source, line)
    if len(word) > 20 or int(word) > MAX_COUNT:
        raise FormatError(
            f"The file declares {word[:40]} {what}; the limit is {MAX_COUNT:,}.", source, line
        )
    return int(word)


def check_node_count(
    count: int, file_bytes: int, source: str, line: int | None = None, *, with_data: bool = False
) -> None:
    """Refuse a declared number of nodes that is far too large for the file's size.

    The limit is lower for nodes `with_data`, since each gets a dictionary of attributes.
    """
    unlisted = MAX_UNLISTED_GRAPH_ITEMS if with_data else MAX_UNLISTED_NODES
    limit = min(MAX_COUNT, unlisted + file_bytes)
    if count > limit:
        raise FormatError(
            f"The file declares {count:,} nodes; the limit for a file of its size is {limit:,}. "
            "Check that the count is right and the file complete.",
            source,
            line,
        )


def check_value_count(count: int, file_bytes: int, source: str, line: int | None = None) -> None:
    """Refuse a number of edges and attribute values that is far too large for the file's size."""
    limit = MAX_UNLISTED_VALUES + file_bytes
    if count > limit:
        raise FormatError(
            f"The edges and attributes come to more than {limit:,} values, the limit for a file "
            "of this size. Export the network with fewer attributes.",
            source,
            line,
        )


def check_entry_count(count: int, stored_bytes: int, source: str) -> None:
    """Refuse a matrix with far too many edges for the size of the compressed file."""
    limit = MAX_UNLISTED_VALUES + MAX_ITEMS_PER_BYTE * stored_bytes
    if count > limit:
        raise FormatError(
            f"The file holds {count:,} edges; the limit for a file of its size is {limit:,}. "
            "If that is right, save it without compression.",
            source,
        )


def check_graph_size(count: int, stored_bytes: int, source: str) -> None:
    """Refuse to build a NetworkX graph that is far too large for the compressed file's size."""
    limit = MAX_UNLISTED_GRAPH_ITEMS + MAX_ITEMS_PER_BYTE * stored_bytes
    if count > limit:
        raise FormatError(
            f"The file has {count:,} nodes and edges; as a NetworkX graph, the limit for a file of "
            f"its size is {limit:,}. If that is right, use Network.read, which takes far less "
            "memory.",
            source,
        )


def check_nesting(depth: int, source: str, line: int | None = None) -> None:
    """Refuse brackets or elements nested deeper than any real file has them."""
    if depth > MAX_NESTING:
        raise FormatError(f"Nested past the limit of {MAX_NESTING} levels.", source, line)


def unpacking_allowance(packed_bytes: int) -> int:
    """Return how many bytes a packed file of this size may unpack to, all layers together."""
    allowed = max(UNPACKED_BYTES_AT_ANY_RATIO, MAX_PACKING_RATIO * packed_bytes)
    return min(allowed, MAX_UNPACKED_BYTES)
