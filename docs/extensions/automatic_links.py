"""Link public names to the API reference, and each page's first use of a term to the glossary.

The pages therefore need no Sphinx roles, and stay readable as plain Markdown.
"""

import re
from pathlib import Path

from docutils import nodes
from sphinx.addnodes import pending_xref

import nx_invertibility as nxi

# These terms are too common, or too often meant in their everyday sense, to be linked.
UNLINKED_TERMS = {"candidate", "input", "place", "rank", "run", "sensor", "state", "suspect"}
GLOSSARY = (Path(__file__).parent.parent / "glossary.md").read_text("utf-8")
TERMS = set(re.findall(r"^\w.*$", GLOSSARY.partition("{glossary}")[2], re.MULTILINE))
TERM = re.compile(
    r"(?<![\w-])({})(?![\w-])".format(
        "|".join(sorted(TERMS - UNLINKED_TERMS, key=len, reverse=True)).replace(" ", r"\s")
    ),
    re.IGNORECASE,
)
FULL_NAMES = {
    spelling: f"{module.__name__}.{name}"
    for module, prefix in ((nxi, ""), (nxi.datasets, "datasets."), (nxi.studies, "studies."))
    for name in module.__all__
    if callable(getattr(module, name))
    for spelling in (name, f"{prefix}{name}", f"nxi.{prefix}{name}")
}


def cross_reference(content, domain, kind, target):
    return pending_xref(
        "",
        content,
        refdomain=domain,
        reftype=kind,
        reftarget=target,
        refexplicit=True,
        refwarn=True,
    )


def link_public_names(app, doctree):
    for reference in doctree.findall(pending_xref):
        if reference.get("refdomain") == "py":
            reference["reftarget"] = FULL_NAMES.get(reference["reftarget"], reference["reftarget"])
    for code in list(doctree.findall(nodes.literal)):
        target = FULL_NAMES.get(code.astext().removesuffix("()"))
        if target and isinstance(code.parent, nodes.paragraph):
            code.replace_self(cross_reference(code.deepcopy(), "py", "obj", target))


def link_terms(app, doctree):
    if app.env.docname == "glossary":
        return
    linked = set()
    for text in list(doctree.findall(nodes.Text)):
        if type(text.parent) is not nodes.paragraph:
            continue
        pieces, end = [], 0
        for match in TERM.finditer(text):
            term = " ".join(match[0].lower().split())
            if term not in linked:
                linked.add(term)
                link = cross_reference(nodes.inline("", match[0]), "std", "term", term)
                pieces += [nodes.Text(text[end : match.start()]), link]
                end = match.end()
        if pieces:
            # Text nodes compare as strings, so the position is found by identity.
            index = next(i for i, child in enumerate(text.parent) if child is text)
            text.parent[index : index + 1] = [*pieces, nodes.Text(text[end:])]


def setup(app):
    app.connect("doctree-read", link_public_names)
    app.connect("doctree-read", link_terms)
    return {"parallel_read_safe": True}
