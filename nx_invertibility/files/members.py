"""Choosing what to read from a file that holds several things: the ``member=`` option.

An archive may hold read-me files and lists of labels beside the network. A COMBINE archive
(``.omex``) has a manifest that says which member is the model. A single file, such as a Pajek
project, may hold several networks.

References
----------
Bergmann et al. (2014). COMBINE archive and OMEX format: one file to share all information to
reproduce a modeling project. BMC Bioinformatics 15, 369.
"""

import posixpath
import re
from collections.abc import Callable, Collection, Sequence
from urllib.parse import unquote

from nx_invertibility.files.document import Document, unpacked_name
from nx_invertibility.files.safe_parsers import parse_xml
from nx_invertibility.wording import counted, listing

_MOST_LISTED = 30
_MULTI_NETWORK_SUFFIXES = (
    *("zip", "tar", "tgz", "omex", "paj", "net", "gml", "graphml", "gexf", "xml", "dot", "gv"),
    *("xlsx", "xls", "npz", "mat"),
)
_DOCUMENTATION_OR_CODE = re.compile(
    r"(?:^|/)(?:__macosx/|\.[^/.][^/]*$"
    r"|(?:read_?me|licen[cs]e|copying|citation|citing|changelog|notes)(?:[._-][^/]*)?$)"
    r"|\.(?:html?|md|rst|pdf|docx?|png|jpe?g|gif|svg|bib|tex|py|r|m|sh|db|ini)$"
)
# The files of node attributes that KONECT, Network Repository, Netzschleuder, SNAP and Pajek add.
_NODE_DATA_FILE = re.compile(
    r"^(?:meta|ent|rel)\."
    r"|(?:^|[._-])(?:nodes|nodelist|vertices|gprops|target|features|labels|names|attributes)"
    r"\.(?:csv|tsv|txt|json)$"
    r"|\.(?:nodes|types|(?:node|link|edge|graph)_\w+|labels|clu|vec|nam|per|noa|eda"
    r"|circles|feat|egofeat|featnames)$"
)

_MANIFEST = "manifest.xml"
# The last part of the address that the manifest gives as a member's format.
_MODEL_FORMAT = re.compile(r"[/+-](?:sbml|cellml|antimony|petab(?:\.version-\d+)?$)", re.I)
_PETAB_SUFFIXES = (".yaml", ".yml")


def chosen_member(names: list[str], archive: Document, models: list[str]) -> tuple[str, str | None]:
    """Return the archive member to read, and the rest of ``member=`` that chooses within it.

    `names` are the paths of all members. `models` are the candidates from a COMBINE manifest, if
    any.
    """
    candidates = _network_files(names)
    networks, noun = (models, "model") if models else (candidates, "network")
    wanted = archive.member
    if wanted is not None and (found := _match_member(wanted, names, candidates)):
        return found
    if len(networks) == 1 and (wanted is None or _may_hold_several(networks[0])):
        return networks[0], wanted
    if not networks:
        raise archive.error(
            f"The archive holds no network{', only ' + _listed(names) if names else ''}. "
            "Check the download, or name a file with member= (--member)."
        )
    problem = "" if wanted is None else f"{wanted!r} names no single member. "
    raise archive.error(
        f"{problem}The archive holds {counted(len(networks), noun)}: "
        f"{_listed(networks)}. Choose one with member= (--member)."
    )


def _network_files(names: list[str]) -> list[str]:
    """Return the members that may be networks, without documentation and node attributes."""
    data = [name for name in names if not _DOCUMENTATION_OR_CODE.search(name.lower())]
    # Beside data, a MATLAB file is a script; alone, it may be a MATPOWER case.
    data = data or [name for name in names if re.search(r"(?:^|/)[^./][^/]*\.m$", name)]
    data = [name for name in data if not _NODE_DATA_FILE.search(unpacked_name(name))] or data
    present = set(data)
    return [name for name in data if present.isdisjoint(_described_by(name))]


def _described_by(name: str) -> list[str]:
    """Return the names of networks for which the file `name` would be only a description."""
    # SuiteSparse packs NAME/NAME.mtx with NAME/NAME_*, and Newman NAME.gml with NAME.txt.
    folder = posixpath.dirname(name)
    matrix = f"{folder}/{posixpath.basename(folder)}"
    networks = [f"{matrix}.mtx"] if name.startswith(f"{matrix}_") else []
    if name.endswith(".txt"):
        networks += [name.removesuffix("txt") + suffix for suffix in ("gml", "net", "paj")]
    return networks


def _match_member(
    wanted: str, names: list[str], networks: list[str]
) -> tuple[str, str | None] | None:
    """Match `wanted` as a path, then as a file name, then as a name without its suffix.

    Return the member, and the rest of `wanted` if that continues into the member.
    """
    if posixpath.normpath(wanted) in names:
        return posixpath.normpath(wanted), None
    key = wanted.lower()
    for matches in (
        [name for name in names if f"/{name.lower()}".endswith(f"/{key}")],
        [name for name in networks if key in (unpacked_name(name), _stem(name))],
    ):
        if len(matches) == 1:
            return matches[0], None
    for name in names:
        for outer in (name, posixpath.basename(name)):
            if wanted.startswith(f"{outer}/"):
                return name, wanted[len(outer) + 1 :]
    return None


def _stem(name: str) -> str:
    name = unpacked_name(name)
    return name.removeprefix("out.") if name.startswith("out.") else name.rpartition(".")[0]


def _may_hold_several(name: str) -> bool:
    return unpacked_name(name).rpartition(".")[2] in _MULTI_NETWORK_SUFFIXES


def _listed(names: list[str]) -> str:
    return listing(names, "", most=_MOST_LISTED, write=repr)


def chosen_network(names: Sequence[str], document: Document) -> int:
    """Return the index of the network that ``member=`` selects by name, or by number from 1."""
    wanted = document.member
    if wanted is None and len(names) == 1:
        return 0
    if wanted is not None:
        numbers = [str(number) for number in range(1, len(names) + 1)]
        folded = [name.casefold() for name in names]
        for options, key in ((names, wanted), (folded, wanted.casefold()), (numbers, wanted)):
            if options.count(key) == 1:
                return options.index(key)
    listed = [f"{at} {name!r}" if name else str(at) for at, name in enumerate(names, 1)]
    problem = "" if wanted is None else f"{wanted!r} names no single network. "
    raise document.error(
        f"{problem}The file holds {len(names)} network{'s' * (len(names) > 1)}: "
        f"{listing(listed, '', most=_MOST_LISTED)}. "
        "Choose one by name or number with member= (--member)."
    )


def listed_models(names: Collection[str], open_member: Callable[[str], Document]) -> list[str]:
    """Return the preferred models of a COMBINE archive, or an empty list for any other archive.

    The preference is: master models, then the models that a master SED-ML file simulates, then
    PEtab problems, then all models.
    """
    manifest = _manifest_name(names, open_member)
    if manifest is None:
        return []
    models, masters, experiments = [], [], []
    for entry in parse_xml(open_member(manifest), "omexManifest").named("content"):
        name = _member_at(entry.attributes.get("location", ""), manifest, names)
        kind = entry.attributes.get("format", "").lower()
        is_master = entry.attributes.get("master", "").strip().lower() in ("true", "1")
        if name is None:
            continue
        if _is_model(name, kind, is_master):
            models.append(name)
            masters += [name] * is_master
        elif is_master and re.search(r"sed-?ml", kind):
            experiments.append(name)
    simulated = [
        model for name in experiments for model in _simulated_models(name, names, open_member)
    ]
    problems = [name for name in models if name.lower().endswith(_PETAB_SUFFIXES)]
    return list(dict.fromkeys(masters or simulated or problems or models))


def _manifest_name(names: Collection[str], open_member: Callable[[str], Document]) -> str | None:
    """Find the manifest at the top level, or in the one folder of a re-zipped archive."""
    found = [
        name
        for name in names
        if posixpath.basename(name).lower() == _MANIFEST and name.count("/") < 2
    ]
    found = [name for name in found if "/" not in name] or found
    if len(found) == 1 and b"omexManifest" in open_member(found[0]).data.replace(b"\0", b""):
        return found[0]
    return None


def _is_model(name: str, kind: str, is_master: bool) -> bool:
    if name.lower().endswith(_PETAB_SUFFIXES):
        return is_master or "petab" in kind
    is_table = name.lower().endswith((".tsv", ".csv"))
    return (bool(_MODEL_FORMAT.search(kind)) and not is_table) or name.lower().endswith(".ant")


def _simulated_models(
    experiment: str, names: Collection[str], open_member: Callable[[str], Document]
) -> list[str]:
    sources = (
        _member_at(element.attributes.get("source", ""), experiment, names)
        for element in parse_xml(open_member(experiment)).descendants()
        if element.name == "model"
    )
    return [source for source in sources if source is not None]


def _member_at(location: str, referrer: str, names: Collection[str]) -> str | None:
    """Return the member at `location`, a path relative to the member `referrer`."""
    for spelling in (location, unquote(location)):
        relative = spelling.replace("\\", "/").lstrip("/")
        name = posixpath.normpath(posixpath.join(posixpath.dirname(referrer), relative))
        if name in names:
            return name
    return None
