"""The two repositories whose downloads need a call to their API.

BioModels' API gives the name of a model's file. Netzschleuder's says whether a network is directed.
"""

import re
import shutil
import zipfile
from pathlib import Path
from urllib.parse import quote, unquote

from nx_invertibility.datasets.download import Downloader
from nx_invertibility.datasets.repositories import Remote
from nx_invertibility.errors import FormatError
from nx_invertibility.files.output import replacing
from nx_invertibility.io.formats.lists.netzschleuder import DIRECTION_FILE

# The hexadecimal length of each checksum that BioModels may list, the strongest first.
_DIGEST_LENGTHS = {"sha256": 64, "sha1": 40, "md5": 32}


def with_file_name(model: Remote, downloader: Downloader) -> Remote:
    """Complete a BioModels URL with the name of the model's SBML file, and add its checksum."""
    base, _, model_id = model.url.rpartition("/download/")
    listing = model._replace(url=f"{base}/files/{model_id}?format=json")
    files = downloader.json(listing)
    try:
        if "errorMessage" in files:
            raise FileNotFoundError(f"BioModels has no model {model_id}. {model.advice}")
        entries = {str(entry["name"]): entry for entry in files["main"]}
    except (LookupError, TypeError):
        raise FormatError("This is no list of files. Try again later.", listing.url) from None
    for name, entry in entries.items():
        if name.lower().endswith((".xml", ".sbml")):
            url = f"{model.url}?filename={quote(name, safe='')}"
            return model._replace(url=url, checksum=_checksum(entry))
    raise FormatError(
        f"The model is not in SBML; its main files are {list(entries)[:5]}. Choose another model.",
        listing.url,
    )


def _checksum(entry: dict[str, object]) -> tuple[str, str] | None:
    for algorithm, length in _DIGEST_LENGTHS.items():
        digest = str(entry.get(f"{algorithm}sum")).lower()
        if re.fullmatch(f"[0-9a-f]{{{length}}}", digest):
            return algorithm, digest
    return None


def record_direction(path: Path, remote: Remote, downloader: Downloader) -> None:
    """Add a member to a Netzschleuder archive that says whether the network is directed.

    If the API fails, the archive stays as it is, and the reader will warn.
    """
    host, _, entry, _, file_name = remote.url.rsplit("/", 4)
    try:
        analyses = downloader.json(remote._replace(url=f"{host}/api/net/{entry}"))["analyses"]
        # An entry with several networks has an analysis for each.
        analysis = analyses.get(unquote(file_name.removesuffix(".csv.zip")), analyses)
        is_directed = analysis["is_directed"]
    except (OSError, FormatError, LookupError, TypeError, AttributeError):
        return
    if is_directed in (True, False):
        with replacing(path) as temporary:
            shutil.copyfile(path, temporary)
            with zipfile.ZipFile(temporary, "a") as archive:
                archive.writestr(zipfile.ZipInfo(DIRECTION_FILE), f"directed,{int(is_directed)}\n")
