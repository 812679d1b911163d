"""The report of the ``info`` command: a file's format, the direction assumed, and its counts."""

from typing import Any

import numpy as np

from nx_invertibility.io.building import to_network
from nx_invertibility.io.reading import NetworkFile
from nx_invertibility.wording import printable

_NODES_SHOWN = 5


def summarise(file: NetworkFile) -> dict[str, Any]:
    """Read the file, and return the facts that let a user check how it was read."""
    declared: Any = True
    if file.is_model:
        network, notes = file.network(), []
        edge_attributes = []
    else:
        parsed = file.parsed()
        network = to_network(parsed, file.directed, file.reverse)
        declared, notes = parsed.directed, parsed.notes
        edge_attributes = ["weight"] * (parsed.weights is not None) + list(parsed.edge_data)
    arcs = network._successors
    has_edges = arcs.degrees() > 0
    has_edges[arcs.ends] = True
    names = {str(name): None for data in network._node_data.values() for name in data}
    return {
        "file": file.document.source,
        "format": file.format,
        "direction": _describe_direction(declared, file) + ", then reversed" * file.reverse,
        "nodes": len(network),
        "arcs": network.number_of_edges(),
        "self_loops": network.number_of_selfloops(),
        "isolated_nodes": int(np.count_nonzero(~has_edges)),
        "first_nodes": list(network.nodes[:_NODES_SHOWN]),
        "node_attributes": list(names),
        "edge_attributes": edge_attributes,
        "notes": notes,
    }


def summary_text(summary: dict[str, Any]) -> str:
    """Format the result of `summarise` with one fact per line."""
    more = ", ..." * (summary["nodes"] > _NODES_SHOWN)
    shown = {
        **{
            key: f"{value:,}" if isinstance(value, int) else value for key, value in summary.items()
        },
        "first_nodes": ", ".join(map(repr, summary["first_nodes"])) + more,
        "node_attributes": ", ".join(summary["node_attributes"]),
        "edge_attributes": ", ".join(summary["edge_attributes"]),
    }
    facts = [(key, value) for key, value in shown.items() if value and key != "notes"]
    facts += [("note", note) for note in summary["notes"]]
    return "\n".join(
        f"{key.replace('self_', 'self-').replace('_', ' ') + ':':<17}{printable(value)}"
        for key, value in facts
    )


def _describe_direction(declared: Any, file: NetworkFile) -> str:
    if file.directed is not None:
        return "directed as written, as asked" if file.directed else "undirected, as asked"
    if file.is_model:
        return "directed, from the model"
    if declared is None:
        return "directed as written; the file does not say"
    if isinstance(declared, np.ndarray):
        return "mixed, as the file declares"
    return f"{'directed' if declared else 'undirected'}, as the file declares"
