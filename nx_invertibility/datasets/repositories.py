"""The supported repositories, and the URL of a dataset in each.

The command line imports this module to tell dataset names from paths, so it must load quickly.
"""

from typing import NamedTuple
from urllib.parse import quote

REPOSITORIES = (
    "snap",
    "konect",
    "netzschleuder",
    "networkrepository",
    "suitesparse",
    "bigg",
    "biomodels",
    "paper",
)


class Remote(NamedTuple):
    """A file's URL, and its relative path in the cache."""

    url: str
    cached_as: str
    # What to tell the user if the server has no such file.
    advice: str = "The file may have moved."
    # Plain text has no checksum, so its number of lines must show that it is complete.
    min_lines: int = 1
    # The algorithm and the hexadecimal digest, where the repository publishes one.
    checksum: tuple[str, str] | None = None


class _UrlPattern(NamedTuple):
    """How a repository's URLs are built. `form`, `example` and `website` serve error messages."""

    form: str
    example: str
    path: str
    suffix: str
    website: str


HOSTS = {
    "snap": "https://snap.stanford.edu",
    "konect": "http://konect.cc",
    "netzschleuder": "https://networks.skewed.de",
    "networkrepository": "https://nrvis.com",
    "suitesparse": "https://sparse.tamu.edu",
    "bigg": "https://bigg.ucsd.edu",
    "biomodels": "https://www.biomodels.org",
    # These hosts are used only for the networks in `paper_networks`.
    "barabasi": "https://networksciencebook.com",
    "newman": "https://websites.umich.edu",
    "opsahl": "http://opsahl.co.uk",
}

_URL_PATTERNS = {
    "snap": _UrlPattern("NAME", "wiki-Vote", "data/{whole}", ".txt.gz", "snap.stanford.edu/data"),
    "konect": _UrlPattern(
        "NAME", "moreno_blogs", "files/download.tsv.{last}", ".tar.bz2", "konect.cc/networks"
    ),
    "netzschleuder": _UrlPattern(
        "NAME or NAME/SUBNET",
        "foodweb_little_rock",
        "net/{first}/files/{last}",
        ".csv.zip",
        "networks.skewed.de",
    ),
    "networkrepository": _UrlPattern(
        "CATEGORY/NAME", "bio/bio-CE-CX", "download/data/{whole}", ".zip", "networkrepository.com"
    ),
    "suitesparse": _UrlPattern(
        "GROUP/NAME", "Pajek/USAir97", "MM/{whole}", ".tar.gz", "sparse.tamu.edu"
    ),
    "bigg": _UrlPattern("ID", "iJO1366", "static/models/{last}", ".xml.gz", "bigg.ucsd.edu/models"),
    "biomodels": _UrlPattern(
        "ID", "BIOMD0000000012", "model/download/{last}", "", "www.biomodels.org"
    ),
}
_EXTRA_ADVICE = {
    "snap": " Give any ending but .txt.gz too, as in snap:soc-sign-bitcoinalpha.csv.gz.",
    "konect": " If the site is gone, try networks.skewed.de, which has many of its networks.",
    "netzschleuder": " An entry with several networks needs NAME/SUBNET.",
}
# A SNAP name with one of these endings is a complete file name.
_SNAP_SUFFIXES = (".gz", ".zip", ".bz2", ".tgz", ".tsv", ".csv", ".json")
_MAX_PART_LENGTH = 200


def remote_file(repository: str, name: str) -> Remote:
    """Return the URL and cache path of a dataset. Names that could leave the folder are refused."""
    pattern = _URL_PATTERNS[repository]
    suffix = pattern.suffix
    if repository == "snap":
        name = name.removesuffix(".txt")
        suffix = next((end for end in (suffix, *_SNAP_SUFFIXES) if name.endswith(end)), suffix)
    parts = [quote(part, safe="") for part in name.removesuffix(suffix).split("/")]
    lengths = {form.count("/") + 1 for form in pattern.form.split(" or ")}
    # SNAP alone has folders of any depth.
    fits = len(parts) in lengths or repository == "snap"
    if not fits or not all(0 < len(part) <= _MAX_PART_LENGTH and part[0] != "." for part in parts):
        raise ValueError(
            f"{name!r} is no name for {repository}. Write {pattern.form}, "
            f"as in {repository}:{pattern.example}."
        )
    whole = "/".join(parts)
    path = pattern.path.format(whole=whole, first=parts[0], last=parts[-1])
    return Remote(
        f"{HOSTS[repository]}/{path}{suffix}",
        f"{repository}/{whole}{suffix or '.xml'}",
        f"Check the name and its letter case at {pattern.website}."
        + _EXTRA_ADVICE.get(repository, ""),
    )


def is_dataset_name(text: str) -> bool:
    """Say whether `text` has the form ``REPOSITORY:NAME`` with a supported repository."""
    repository, colon, _ = text.partition(":")
    return bool(colon) and repository.strip().lower() in REPOSITORIES
