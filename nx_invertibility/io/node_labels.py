"""The ``label=`` option: naming the nodes by an attribute that the user chooses."""

from collections import Counter

from nx_invertibility.errors import did_you_mean
from nx_invertibility.files.document import Document
from nx_invertibility.io.parsed import Parsed, node_names
from nx_invertibility.wording import listing

_USUAL_NAMES = ("name", "shared name", "shared_name")


def apply_label(parsed: Parsed, document: Document) -> None:
    """Rename the nodes as ``label=`` asks. Without it, note an attribute that could name them."""
    wanted = document.label
    if parsed.ids is None:
        if wanted is not None:
            raise document.error("The nodes have no attributes. Leave out label= (--label).")
        return
    attributes = {name: None for data in parsed.node_data.values() for name in data}
    # If labels already name the nodes, the reader has removed them from the attributes.
    names = list(map(str, parsed.nodes))
    has_labels = names != list(map(str, node_names(parsed.ids)))
    if wanted is None:
        if not has_labels and (usual := [name for name in _USUAL_NAMES if name in attributes]):
            parsed.notes.append(
                f"Nodes are the file's ids; label={usual[0]!r} (--label) names them."
            )
        return
    if wanted in attributes:
        chosen = _unique_values(parsed, wanted, document)
    elif wanted == "id":
        chosen = list(parsed.ids)
    elif wanted in ("label", "Label", "name") and (
        has_labels or (wanted == "label" and not attributes)
    ):
        return
    else:
        options = ["id", *["label"] * has_labels, *attributes]
        raise document.error(
            f"No node has the attribute {wanted!r} for label= (--label). Choose "
            f"{listing(options, 'or', most=20, write=repr)}.{did_you_mean(wanted, options)}"
        )
    for position, (node_id, name) in enumerate(zip(parsed.ids, names, strict=True)):
        data = parsed.node_data.setdefault(position, {})
        if wanted != "id":
            data.setdefault("id", node_id)
        if has_labels and name not in (chosen[position], data.get("name")):
            data.setdefault("label", name)
    parsed.nodes = node_names(chosen)


def _unique_values(parsed: Parsed, attribute: str, document: Document) -> list[str]:
    """Return each node's value of an attribute as text; raise if one is missing or repeated."""
    values = [parsed.node_data.get(at, {}).get(attribute) for at in range(len(parsed.nodes))]
    names = ["" if value is None else str(value) for value in values]
    repeated, count = Counter(names).most_common(1)[0]
    if "" in names:
        problem = f"The node {parsed.nodes[names.index('')]!r} has no {attribute!r}"
    elif count > 1:
        problem = f"{count:,} nodes have the {attribute!r} {repeated[:40]!r}"
    else:
        return names
    raise document.error(f"{problem}. Give label= (--label) an attribute that tells all apart.")
