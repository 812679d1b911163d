"""The description of the backend that NetworkX reads from an entry point.

This module runs during every ``import networkx``, so it must not import anything.
"""

NAME = "invertibility"

ALGORITHMS = ("structural_invertibility", "minimum_sensor_set", "max_invertible_inputs")

CONNECTIVITY = (
    "all_pairs_node_connectivity",
    "average_node_connectivity",
    "local_node_connectivity",
    "minimum_node_cut",
    "minimum_st_node_cut",
    "node_connectivity",
    "node_disjoint_paths",
)


def get_info() -> dict[str, object]:
    """Describe the backend and list the functions that it serves."""
    return {
        "backend_name": NAME,
        "project": "nx-invertibility",
        "package": "nx_invertibility",
        "short_summary": "Structural invertibility, sensor placement and fast node connectivity.",
        "functions": {name: {} for name in ALGORITHMS + CONNECTIVITY},
    }
