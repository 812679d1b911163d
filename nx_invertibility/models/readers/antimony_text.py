"""Antimony text, translated to SBML by libAntimony.

Smith et al., "Antimony: a modular model definition language", Bioinformatics 25, 2452 (2009).
"""

import re
from threading import Lock

from nx_invertibility.extras import install_advice
from nx_invertibility.files.document import Document

_IMPORT = re.compile(r'(?:^|;)[ \t]*import[ \t]*"', re.MULTILINE)
_PLACE = re.compile(r"Error in model string, line (\d+):\s*")
# libAntimony keeps what it has loaded in one place for the whole process.
_LOCK = Lock()


def antimony_to_sbml(document: Document) -> bytes:
    """Return the SBML of the text's main model."""
    try:
        import antimony
    except ModuleNotFoundError as error:
        raise ImportError(
            f"{document.source} is a model in Antimony, and reading it needs the package "
            f"antimony. {install_advice('antimony')}",
            name=error.name,
        ) from error
    text = document.text()
    if match := _IMPORT.search(text):
        raise document.error(
            "The Antimony model imports another file. Paste that in, or export the model as SBML.",
            text.count("\n", 0, match.end()) + 1,
        )
    if "\0" in text:
        raise document.error("This is no Antimony text: it holds a zero byte. Export it again.")
    with _LOCK:
        # Earlier loads stay, since they may be the caller's own.
        if antimony.loadAntimonyString(f"{text}\n") < 0:
            reason = " ".join(antimony.getLastError().split())
            place = _PLACE.match(reason)
            raise document.error(
                f"The Antimony text is broken: {_PLACE.sub('', reason).rstrip('.')}. Correct it.",
                int(place[1]) if place else None,
            )
        sbml = antimony.getSBMLString(antimony.getMainModuleName())
    if not sbml:
        raise document.error("The Antimony text holds no model that SBML can express. Correct it.")
    return str(sbml).encode()
