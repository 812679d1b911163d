"""Detecting a model file's format from its name and its first bytes."""

import re

_COMPRESSED = re.compile(r"\.(gz|bz2|xz|zip)$")
_BY_SUFFIX = {"sbml": "sbml", "toml": "toml", "yaml": "petab", "yml": "petab"}
_BY_SUFFIX |= {"ant": "antimony", "antimony": "antimony"}
_FIRST_ELEMENT = re.compile(rb"<(?:[\w.-]+:)?([A-Za-z][\w.-]*)")
_XML_COMMENT = re.compile(rb"<!--.*?(?:-->|\Z)", re.DOTALL)
_DISTINCTIVE_JSON_KEY = re.compile(
    rb'"(?:(metabolites|reactions|genes|compartments)|nodes|links|edges|elements)"\s*:\s*[\[{]'
)
_PETAB_KEY = re.compile(rb"^format_version\s*:", re.MULTILINE)
_TOML_TABLE = re.compile(rb"^[ \t]*\[rhs\]", re.MULTILINE)

_ANTIMONY_COMMENT = re.compile(rb"/\*.*?(?:\*/|\Z)|(?://|#)[^\n]*", re.DOTALL)
_SPECIES = rb"(?:[\d.]++ *+)?\$?[A-Za-z_][\w.]*+"
_SIDE = rb" *+(?P<%%b>%b(?: *+\+ *+%b)*+)? *+" % (_SPECIES, _SPECIES)
_REACTION = re.compile(
    rb"^ *+(?P<label>[A-Za-z_]\w*+(?: +in +\w++)? *+:)?%b[-=]>%b;(?P<law>[^;\n]*+)"
    % (_SIDE % b"reactants", _SIDE % b"products"),
    re.MULTILINE,
)
_RULE = re.compile(rb"(?:^|;) *+[A-Za-z_]\w*+ *+(?:' *+|:)= *+[\w(.+-]", re.MULTILINE)
_ASSIGNMENT = re.compile(rb"(?:^|;) *+[A-Za-z_]\w*+ *+= *+[\w(.+-]", re.MULTILINE)
_MODULE = re.compile(rb"^ *+(?:model|module) +\*? *+\w++ *+(?:\([^)\n]*+\))? *+$", re.MULTILINE)
_MODULE_END = re.compile(rb"^ *+end *+;? *+$", re.MULTILINE)
_FORMULA = re.compile(rb"[A-Za-z_]\w*+ *+[*/^(]|[*/^] *+[A-Za-z_(]")
_DOT_GRAPH = re.compile(rb"\s*+(?:strict\s++)?(?:di)?graph\b[^{]*+\{", re.IGNORECASE)


def model_format(name: str, head: bytes) -> str | None:
    """Return "sbml", "petab", "toml", "cobra" or "antimony"; None if the file is no model.

    `head` is the start of the content, after any decompression.
    """
    # Removing zero bytes lets the ASCII patterns match UTF-16 text too.
    start = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    if start.startswith(b"<"):
        root = _FIRST_ELEMENT.search(_XML_COMMENT.sub(b"", start))
        if root and root[1] == b"sbml":
            return "sbml"
    elif start.startswith(b"{") or _COMPRESSED.sub("", name.lower()).endswith(".json"):
        key = _DISTINCTIVE_JSON_KEY.search(start)
        if key and key[1]:
            return "cobra"
    elif _PETAB_KEY.search(start):
        return "petab"
    elif _TOML_TABLE.search(start):
        return "toml"
    elif _is_antimony(start):
        return "antimony"
    _, dot, suffix = _COMPRESSED.sub("", name.lower()).rpartition(".")
    return _BY_SUFFIX.get(suffix) if dot else None


def _is_antimony(start: bytes) -> bool:
    """Say whether text is Antimony, and not an edge list with arrows.

    The signs are a module, a rule, or a reaction with a name or a rate law.
    """
    if b"=" not in start and b"->" not in start:
        return False
    text = _ANTIMONY_COMMENT.sub(b"", start.replace(b"\r", b"\n").replace(b"\t", b" "))
    if _DOT_GRAPH.match(text):
        return False
    if _RULE.search(text) or (_MODULE.search(text) and _MODULE_END.search(text)):
        return True
    has_values = _ASSIGNMENT.search(text)
    return any(
        has_values
        or reaction["label"]
        or _FORMULA.search(reaction["law"])
        or bool(reaction["reactants"]) != bool(reaction["products"])
        for reaction in _REACTION.finditer(text)
    )
