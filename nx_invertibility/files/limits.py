"""How much a file may ask for. Each limit is checked before the memory is taken."""

from nx_invertibility.errors import FormatError

# Positions of nodes and arcs are 32-bit integers.
MAX_COUNT = 2**31 - 1
# A node that is only declared costs memory but no bytes, so a tiny file could exhaust a machine.
MAX_UNLISTED_NODES = 5_000_000
# Defaults, empty cells and attributes that few edges have also take memory but no bytes.
MAX_UNLISTED_VALUES = 10_000_000
# A node or an edge takes about 400 bytes in a NetworkX graph, and 10 in a Network.
MAX_UNLISTED_GRAPH_ITEMS = 500_000
# Each takes microseconds to parse, and a hundred of them can be packed into one byte.
MAX_UNLISTED_TAGS = 500_000
MAX_TAGS_PER_BYTE = 3
# Packed well, a random matrix has at most about 4 edges to a byte.
MAX_ITEMS_PER_BYTE = 8
MAX_UNPACKED_BYTES = 8 * 2**30
# Real networks pack 3 to 30 times; a dense matrix of zeros packs further, but is small.
MAX_PACKING_RATIO = 200
UNPACKED_BYTES_AT_ANY_RATIO = 128 * 2**20
MAX_ARCHIVE_DEPTH = 4
MAX_ARCHIVE_MEMBERS = 100_000
# Of brackets in GML, JSON and DOT, elements in XML, and cells and structs in a MAT-file.
MAX_NESTING = 200


def declared_count(word: str, what: str, source: str, line: int | None = None) -> int:
    """Return a count of `what` (such as "entries") that a file declares."""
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
    """Refuse a number of edges and attribute values out of all proportion to the file."""
    limit = MAX_UNLISTED_VALUES + file_bytes
    if count > limit:
        raise FormatError(
            f"The edges and attributes come to more than {limit:,} values, the limit for a file "
            "of this size. Export the network with fewer attributes.",
            source,
            line,
        )


def check_entry_count(count: int, stored_bytes: int, source: str) -> None:
    """Refuse a matrix with a number of edges out of all proportion to the packed file."""
    limit = MAX_UNLISTED_VALUES + MAX_ITEMS_PER_BYTE * stored_bytes
    if count > limit:
        raise FormatError(
            f"The file holds {count:,} edges; the limit for a file of its size is {limit:,}. "
            "If that is right, save it without compression.",
            source,
        )


def check_graph_size(count: int, stored_bytes: int, source: str) -> None:
    """Refuse to build a NetworkX graph out of all proportion to the packed file."""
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
