"""Loading an SBML file as a validated libSBML document of level 2 or 3, without submodels."""

import re
from collections.abc import Iterator
from typing import Any

from nx_invertibility.errors import FormatError
from nx_invertibility.extras import needs_extra
from nx_invertibility.files.document import Document
from nx_invertibility.files.safe_parsers import decode_xml, parse_xml
from nx_invertibility.models.readers.sbml.metadata import without_metadata

with needs_extra("models"):
    import libsbml

_DECLARATION = re.compile(r"\A(\s*)<\?xml\s[^>]*\?>")
# SBML packages whose mathematics this reader would lose.
_UNSUPPORTED_PACKAGES = ("qual", "multi", "spatial", "arrays", "dyn")
# Validation errors that do not affect the equations, by their rule numbers in the specification.
_HARMLESS_RULES = (
    range(10303, 10304),  # a repeated metaid
    range(10307, 10310),  # the syntax of metaids and SBO terms
    range(10311, 10312),  # the syntax of a unit's id
    range(10401, 10405),  # annotations
    range(10801, 10806),  # notes
    range(20202, 20204),  # the order of the model's lists, and an empty one
    range(20401, 20422),  # unit definitions
    range(21102, 21104),  # the order of a reaction's parts, and an empty list among them
    range(21122, 21124),  # the same in a rate law
    range(99401, 99408),  # RDF
)
_UNUSED_ATTRIBUTES = (
    r"(?:reversible|fast|name|metaid|sboTerm|outside|charge|(?:species|compartment)Type"
    r"|\w*[uU]nits(?<!OnlySubstanceUnits))"
)
_HARMLESS_ATTRIBUTE = re.compile(rf"[Aa]ttribute '{_UNUSED_ATTRIBUTES}'")
_ADVICE = "Correct the file, or export it again."


def read_document(data: bytes, source: str) -> Any:
    """Return the libSBML document. Keep a reference to it for as long as its model is used."""
    text = _DECLARATION.sub(r"\1", decode_xml(Document(source, data)))
    # Parse safely first: libSBML would expand entities, and deep nesting would overflow its stack.
    parse_xml(Document(source, text.encode()), "sbml")
    document = _parsed(text)
    if _first_error(document) is not None:
        # libSBML reports many faults in layouts and notes as core errors, so try again without
        # those parts.
        document = _parsed(without_metadata(text.encode()).decode())
    _raise_first_error(document, source)
    if document.getModel() is None:
        raise FormatError(f"The SBML file holds no model. {_ADVICE}", source)
    if document.getLevel() == 1:
        _convert_to_level_2(document, source)
    for package in _UNSUPPORTED_PACKAGES:
        if document.isPackageEnabled(package) and document.getPackageRequired(package):
            raise FormatError(
                f"The model needs the SBML package {package!r}, which does not give ordinary "
                "differential equations. Export it as core SBML.",
                source,
            )
    _flatten(document, source)
    _check_ids(document.getModel(), source)
    return document


def references(reaction: Any) -> Iterator[tuple[int, Any]]:
    """Yield (-1, reference) for each reactant, then (1, reference) for each product."""
    for reference in reaction.getListOfReactants():
        yield -1, reference
    for reference in reaction.getListOfProducts():
        yield 1, reference


def _parsed(text: str) -> Any:
    return libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{text}')


def _first_error(document: Any) -> Any:
    for error in map(document.getError, range(document.getNumErrors())):
        if (
            (error.isError() or error.isFatal())
            and error.getPackage() in ("", "core", "comp")
            and not any(error.getErrorId() in rules for rules in _HARMLESS_RULES)
            and not _HARMLESS_ATTRIBUTE.search(_detail(error))
        ):
            return error
    return None


def _detail(error: Any) -> str:
    # libSBML's message has the rule's text, a line that cites the rule, and then the specific
    # fault.
    parts = re.split(r"\nReference:.*", error.getMessage())
    return " ".join((parts[-1].strip() or parts[0]).split()).rstrip(".")


def _raise_first_error(document: Any, source: str) -> None:
    if (error := _first_error(document)) is not None:
        raise FormatError(
            f"Invalid SBML: {error.getShortMessage().rstrip('.')}. {_detail(error)}. {_ADVICE}",
            source,
            error.getLine() or None,
        )


def _convert_to_level_2(document: Any, source: str) -> None:
    # The conversion would lose level 1's default volume of 1.
    for compartment in document.getModel().getListOfCompartments():
        compartment.setVolume(compartment.getVolume())
    if not document.setLevelAndVersion(2, 4, False):
        raise FormatError("This is SBML level 1. Export it as level 2 or 3.", source)


def _flatten(document: Any, source: str) -> None:
    parts = document.getModel().getPlugin("comp")
    if parts is None or not parts.getNumSubmodels():
        return
    if document.getPlugin("comp").getNumExternalModelDefinitions():
        raise FormatError(
            "The model takes submodels from other files (package 'comp'). Export it flattened.",
            source,
        )
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    if document.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS:
        _raise_first_error(document, source)
        raise FormatError("The submodels cannot be joined. Export the model flattened.", source)


def _check_ids(model: Any, source: str) -> None:
    """Check ids and references. libSBML's full validation is slow, and rejects real models."""

    def invalid(reason: str, element: Any) -> FormatError:
        return FormatError(f"Invalid SBML: {reason}. {_ADVICE}", source, element.getLine() or None)

    kinds: dict[str, str] = {}
    participants = [
        ref for reaction in model.getListOfReactions() for _, ref in references(reaction)
    ]
    for element in (
        *model.getListOfCompartments(),
        *model.getListOfSpecies(),
        *model.getListOfParameters(),
        *model.getListOfReactions(),
        *(reference for reference in participants if reference.isSetId()),
    ):
        if not element.isSetId():
            raise invalid(f"a {element.getElementName()} has no id", element)
        if element.getId() in kinds:
            raise invalid(f"the id {element.getId()!r} is used twice", element)
        kinds[element.getId()] = element.getElementName()
    for species in model.getListOfSpecies():
        if kinds.get(compartment_id := species.getCompartment()) != "compartment":
            raise invalid(
                f"{species.getId()!r} lies in {compartment_id!r}, no compartment", species
            )
    for reference in participants:
        if kinds.get(name := reference.getSpecies()) != "species":
            raise invalid(f"a reaction names {name!r}, which is no species", reference)
