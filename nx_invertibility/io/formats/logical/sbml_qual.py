"""Reader for SBML-qual: an edge runs from each input of a transition to each of its outputs.

References
----------
Chaouiya et al. (2013). SBML qualitative models: a model representation format and infrastructure
to foster interactions between qualitative modelling formalisms and tools. BMC Systems Biology 7,
135.
"""

from itertools import product

from nx_invertibility.files.document import Document
from nx_invertibility.files.limits import check_value_count
from nx_invertibility.files.safe_parsers import Element, parse_xml
from nx_invertibility.io.declared_graph import DeclaredGraph
from nx_invertibility.io.parsed import Attributes, Parsed


def read(document: Document) -> Parsed:
    """Read the regulatory graph. Nodes are named by the species' ids, as in other SBML models."""
    root = parse_xml(document, "sbml")
    elements = [element for model in root.named("model") for element in model.descendants()]
    for element in elements:
        element.attributes = {
            name.rpartition(":")[2]: value for name, value in element.attributes.items()
        }
    graph = DeclaredGraph(document)
    species = [element for element in elements if element.name == "qualitativeSpecies"]
    if not species:
        raise document.error("The model has no qualitative species. Check the format.", root.line)
    for element in species:
        name = element.attributes.get("name")
        attributes = {"name": name} if name else {}
        graph.add_node(element.required("id", document), None, attributes, element.line)
    edge_count = 0
    for transition in (element for element in elements if element.name == "transition"):
        regulators, targets = _regulators_and_targets(transition, graph, document)
        edge_count += len(regulators) * len(targets)
        check_value_count(edge_count, len(document.data), document.source, transition.line)
        for regulator, target in product(regulators, targets):
            graph.add_edge(regulator, target, True, dict(regulators[regulator]), transition.line)
    return graph.finish("Edges run from each input of a transition to each of its outputs.")


def _regulators_and_targets(
    transition: Element, graph: DeclaredGraph, document: Document
) -> tuple[dict[str, Attributes], list[str]]:
    regulators: dict[str, Attributes] = {}
    targets = []
    for element in transition.descendants():
        if element.name == "ci" and element.text.strip() in graph:
            # Some programs use a species in the formula without listing it as an input.
            regulators.setdefault(element.text.strip(), {})
        elif element.name in ("input", "output"):
            species = element.required("qualitativeSpecies", document)
            if species not in graph:
                raise document.error(
                    f"No qualitative species has the id {species[:40]!r}. Add it.", element.line
                )
            if element.name == "output":
                targets.append(species)
            elif sign := element.attributes.get("sign"):
                known = regulators.get(species, {}).get("sign", sign)
                regulators[species] = {"sign": sign if sign == known else "dual"}
            else:
                regulators.setdefault(species, {})
    return regulators, targets
