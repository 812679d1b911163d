"""The two formats in which people write models by hand: TOML and Antimony.

A TOML file has one table for each argument of `OdeModel`. Antimony is translated to SBML by
libAntimony.

References
----------
Smith et al. (2009). Antimony: a modular model definition language. Bioinformatics 25, 2452-2454.
"""

import re
import tomllib
from threading import Lock
from typing import TYPE_CHECKING

from nx_invertibility.errors import did_you_mean
from nx_invertibility.extras import install_advice
from nx_invertibility.files.decoding import decode
from nx_invertibility.files.document import Document

if TYPE_CHECKING:
    from nx_invertibility.models.ode import OdeModel

_TABLES = ("rhs", "outputs", "parameters", "initial")
# Marks a parameter without a value, since TOML has no null.
_NO_VALUE = "unknown"

_IMPORT = re.compile(r'(?:^|;)[ \t]*import[ \t]*"', re.MULTILINE)
_ERROR_LOCATION = re.compile(r"Error in model string, line (\d+):\s*")
# libAntimony keeps its loaded models in global state.
_ANTIMONY_LOCK = Lock()


def read_toml(data: bytes, source: str) -> "OdeModel":
    """Return the model that a TOML file describes."""
    from nx_invertibility.models.ode import OdeModel  # This loads SymPy.

    try:
        tables = tomllib.loads(decode(data, source))
    except tomllib.TOMLDecodeError as error:
        raise ValueError(
            f"The TOML is broken: {error}. Write each name once, formulas in straight quotes "
            'and decimals with a point, as in x = "-0.2*x".'
        ) from None
    for name, table in tables.items():
        if name not in _TABLES or not isinstance(table, dict):
            raise ValueError(
                f"{name!r} is none of a model's tables: [{'], ['.join(_TABLES)}]."
                + (did_you_mean(name, set(_TABLES) - {name}) or " Move it below one of them.")
            )
    if "rhs" not in tables:
        raise ValueError('A model needs the table [rhs], with lines such as x = "-0.2*x".')
    for name, value in tables.get("parameters", {}).items():
        if value == _NO_VALUE:
            tables["parameters"][name] = None
    try:
        return OdeModel(**tables)
    except TypeError as error:
        raise ValueError(str(error)) from None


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
    with _ANTIMONY_LOCK:
        # Do not clear earlier loads, which may be the user's own.
        if antimony.loadAntimonyString(f"{text}\n") < 0:
            reason = " ".join(antimony.getLastError().split())
            location = _ERROR_LOCATION.match(reason)
            reason = _ERROR_LOCATION.sub("", reason).rstrip(".")
            raise document.error(
                f"The Antimony text is broken: {reason}. Correct it.",
                int(location[1]) if location else None,
            )
        sbml = antimony.getSBMLString(antimony.getMainModuleName())
    if not sbml:
        raise document.error("The Antimony text holds no model that SBML can express. Correct it.")
    return str(sbml).encode()
