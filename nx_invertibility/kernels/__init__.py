"""Inner loops over flat arrays. Cython compiles each file that has a .pxd file beside it.

Kernels identify nodes by their positions, 0 to N - 1. A graph is a pair of arrays in compressed
sparse row (CSR) form: the neighbours of node v, its *row*, are ``ends[starts[v]:starts[v + 1]]``.
Work is counted in *steps*, one for each node or arc that a search visits.
"""

from functools import cache
from importlib.machinery import ExtensionFileLoader
from importlib.util import find_spec


@cache
def is_compiled() -> bool:
    """Return whether the kernels were compiled, rather than running as plain Python."""
    spec = find_spec(f"{__name__}.linker")
    return spec is not None and isinstance(spec.loader, ExtensionFileLoader)
