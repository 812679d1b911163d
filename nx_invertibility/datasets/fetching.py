"""`fetch`: downloading public networks and models by name, into a cache."""

import math
import os
import shutil
import zipfile
import zlib
from numbers import Integral, Real
from pathlib import Path

from nx_invertibility.datasets.download import Downloader
from nx_invertibility.datasets.paper_networks import paper_file
from nx_invertibility.datasets.repositories import REPOSITORIES, is_dataset_name, remote_file
from nx_invertibility.datasets.repository_apis import record_direction, with_file_name
from nx_invertibility.errors import FormatError, did_you_mean
from nx_invertibility.extras import needs_extra
from nx_invertibility.files.output import replacing


def fetch(
    name: str,
    *,
    cache: str | os.PathLike[str] | None = None,
    refresh: bool = False,
    timeout: float = 30,
    retries: int = 2,
    progress: bool | None = None,
) -> Path:
    """Download a network or a model once, and return its path for `read_network` or `read_model`.

    A download enters the cache only after its length and its checksums were checked.

    Parameters
    ----------
    name : str
        One of ``snap:NAME``, ``konect:NAME``, ``netzschleuder:NAME``,
        ``netzschleuder:NAME/SUBNET``, ``networkrepository:CATEGORY/NAME``,
        ``suitesparse:GROUP/NAME``, ``bigg:ID``, ``biomodels:ID``, or ``paper:NAME`` for a network
        in `catalogue`.
    cache : path, optional
        The folder for downloads. By default ``$NXI_CACHE``, else ``nx-invertibility`` in the
        user's cache folder.
    refresh : bool
        Download again. If that fails, the cached file stays.
    timeout : float
        How many seconds the server may send nothing.
    retries : int
        How often to try again after a time-out, a server error or a damaged download. If
        the server asks for a pause of up to two minutes, the next attempt waits that long.
    progress : bool, optional
        Whether to show a progress bar; by default only on a terminal.

    Returns
    -------
    pathlib.Path
        The file as published, still packed. A Netzschleuder archive gains a member that says
        whether the network is directed, as the site's API gives it.

    Raises
    ------
    ValueError
        If `name` has none of these forms.
    FileNotFoundError
        If the repository has no such dataset.
    ConnectionError, TimeoutError, OSError
        If the server cannot be reached, sends nothing or refuses.
    FormatError
        If what arrives is damaged, or an error page.

    See Also
    --------
    catalogue : The networks that ``paper:NAME`` can name.
    nx_invertibility.read_network, nx_invertibility.read_model : Open the file.

    Notes
    -----
    The data belong to their authors. Each repository states its terms and what to cite.

    Examples
    --------
    >>> G = nxi.read_network(nxi.datasets.fetch("snap:wiki-Vote"))  # doctest: +SKIP
    >>> nxi.datasets.fetch("suitesparse:USAir97")
    Traceback (most recent call last):
    ValueError: 'USAir97' is no name for suitesparse. Write GROUP/NAME, as in ...
    """
    repository, dataset = _split_name(name)
    if not (isinstance(timeout, Real) and 0 < timeout < math.inf):
        raise ValueError(f"timeout is {timeout!r}. Give a positive number of seconds.")
    if not (isinstance(retries, Integral) and retries >= 0):
        raise ValueError(f"retries is {retries!r}. Give a whole number from 0.")
    if repository == "paper":
        remote, member = paper_file(dataset)
    else:
        remote, member = remote_file(repository, dataset), ""

    path = _cache_folder(cache) / remote.cached_as
    wanted = path.with_name(member) if member else path
    if wanted.is_file() and not refresh:
        return wanted
    if refresh or not path.is_file():
        downloader = Downloader(float(timeout), int(retries), progress)
        if repository == "biomodels":
            remote = with_file_name(remote, downloader)
        downloader.save(remote, path)
        if remote.cached_as.startswith("netzschleuder/"):
            record_direction(path, remote, downloader)
    if member:
        _extract(path, wanted)
    return wanted


def _split_name(name: str) -> tuple[str, str]:
    """Split ``REPOSITORY:NAME`` into its two parts."""
    if not isinstance(name, str):
        raise TypeError(f"A dataset's name is text such as 'snap:wiki-Vote', not {name!r}.")
    repository, colon, dataset = name.partition(":")
    if not is_dataset_name(name):
        raise ValueError(
            f"{name!r} names no dataset. Write REPOSITORY:NAME, as in snap:wiki-Vote, with one of "
            f"{', '.join(REPOSITORIES)}.{did_you_mean(repository, REPOSITORIES) if colon else ''}"
        )
    return repository.strip().lower(), dataset.strip()


def _cache_folder(cache: str | os.PathLike[str] | None) -> Path:
    if chosen := cache or os.environ.get("NXI_CACHE"):
        return Path(chosen).expanduser().absolute()
    with needs_extra("fetch"):
        import pooch

    return Path(pooch.os_cache("nx-invertibility"))


def _extract(collection: Path, wanted: Path) -> None:
    """Copy the file named like `wanted` out of the zip archive `collection`, from any folder."""
    try:
        with zipfile.ZipFile(collection) as archive:
            for member in archive.namelist():
                if member.rpartition("/")[2] == wanted.name:
                    with replacing(wanted) as temporary, temporary.open("wb") as file:
                        shutil.copyfileobj(archive.open(member), file)
                    return
        problem = f"holds no {wanted.name}"
    except (zipfile.BadZipFile, zlib.error, EOFError):
        problem = "is damaged"
    raise FormatError(f"The archive {problem}. Delete it and fetch again.", str(collection))
