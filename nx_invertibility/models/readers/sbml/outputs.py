"""SBML has no notion of an output, so an annotation of the model says which ids are outputs."""

from collections.abc import Mapping
from typing import Any
from urllib.parse import quote, unquote

from nx_invertibility.errors import warn

_NAMESPACE = "urn:nx-invertibility:outputs"


def mark_outputs(model: Any, ids: Mapping[str, str]) -> None:
    """Record the id of each output in a libSBML model. A name may be any text, so it is encoded."""
    if marked_outputs(model):
        model.removeTopLevelAnnotationElement("outputs", _NAMESPACE)
    if ids:
        entries = "".join(f'<output name="{quote(name)}" id="{id}"/>' for name, id in ids.items())
        if not model.isSetMetaId():  # libSBML may refuse to annotate a model without one.
            model.setMetaId("model_with_outputs")
        model.appendAnnotation(f'<outputs xmlns="{_NAMESPACE}">{entries}</outputs>')
    if marked_outputs(model) != ids:
        warn("The outputs are written as assignment rules, but cannot be marked as outputs.")


def marked_outputs(model: Any) -> dict[str, str]:
    """Return what `mark_outputs` has recorded."""
    lists = _children(model.getAnnotation(), "outputs")
    entries = (entry for one in lists for entry in _children(one, "output"))
    return {unquote(one.getAttrValue("name")): one.getAttrValue("id") for one in entries}


def _children(node: Any, name: str) -> list[Any]:
    children = () if node is None else map(node.getChild, range(node.getNumChildren()))
    return [one for one in children if (one.getName(), one.getURI()) == (name, _NAMESPACE)]
