"""The 17 real networks in Table I of Kahl et al. (2019), and where they are published."""

from typing import NamedTuple

from nx_invertibility.datasets.repositories import HOSTS, Remote, remote_file
from nx_invertibility.errors import did_you_mean


class PaperNetwork(NamedTuple):
    """One entry of `catalogue`."""

    name: str
    field: str
    nodes: int
    arcs: int
    credit: str
    source: str
    dataset: str | None


# Each row ends with its source: a name for `fetch`, HOST:PATH, HOST:PATH#MEMBER, or, for a network
# without a confirmed address, a description.
_BARABASI_BOOK = "barabasi:translations/en/resources/networks.zip"
_TNET = "opsahl:tnet/datasets/Cross_Parker"
_ALON = "the file yeastinter_st.txt in the collection of complex networks of Uri Alon's lab"
_EVA = "the EVA network at http://vlado.fmf.uni-lj.si/pub/networks/data/econ/Eva/Eva.htm"
_ARXIV = "Leskovec, Kleinberg, Faloutsos 2005"
_GNUTELLA = "Ripeanu, Foster, Iamnitchi 2002"
_CROSS = "Cross, Parker 2004"
# fmt: off
_TABLE = (
    ("TRN-Yeast-2", "Regulatory", 688, 1079, "Milo et al. 2002", _ALON),
    ("Ownership-USCorp", "Regulatory", 7253, 6726, "Norlen, Lucas, Gebbie, Chuang 2002", _EVA),
    ("WikiVote", "Trust", 7115, 103689, "Leskovec, Huttenlocher, Kleinberg 2010", "snap:wiki-Vote"),
    ("Epinions", "Trust", 75888, 508837, "Richardson, Agrawal, Domingos 2003",
     "snap:soc-Epinions1"),
    ("Little Rock", "Food web", 183, 2494, "Martinez 1991", "netzschleuder:foodweb_little_rock"),
    ("E.coli", "Metabolic", 1039, 5802, "Schellenberger et al. 2010",
     f"{_BARABASI_BOOK}#metabolic.edgelist.txt"),
    ("C.elegans", "Neuronal", 297, 2345, "White et al. 1986; Watts, Strogatz 1998",
     "newman:~mejn/netdata/celegansneural.zip#celegansneural.gml"),
    ("ArXiv-HepTh", "Citation", 27770, 352807, _ARXIV, "snap:cit-HepTh"),
    ("ArXiv-HepPh", "Citation", 34546, 421578, _ARXIV, "snap:cit-HepPh"),
    ("Political blogs", "WWW", 1224, 19025, "Adamic, Glance 2005",
     "newman:~mejn/netdata/polblogs.zip#polblogs.gml"),
    ("p2p-1", "Internet", 10876, 39994, _GNUTELLA, "snap:p2p-Gnutella04"),
    ("p2p-2", "Internet", 8846, 31839, _GNUTELLA, "snap:p2p-Gnutella05"),
    ("p2p-3", "Internet", 8717, 31525, _GNUTELLA, "snap:p2p-Gnutella06"),
    ("UCIonline", "Social communication", 1899, 20296, "Panzarasa, Opsahl, Carley 2009",
     "snap:CollegeMsg"),
    ("EmailKiel", "Social communication", 57194, 103731, "Ebel, Mielsch, Bornholdt 2002",
     f"{_BARABASI_BOOK}#email.edgelist.txt"),
    ("Manufacturing", "Intraorganizational", 77, 2228, _CROSS, f"{_TNET}-Manufacturing_info.txt"),
    ("Consulting", "Intraorganizational", 46, 879, _CROSS, f"{_TNET}-Consulting_info.txt"),
)
# fmt: on


def catalogue() -> list[PaperNetwork]:
    """List the 17 real networks in Table I of Kahl et al. (2019), in the table's order.

    Returns
    -------
    list of named tuples
        Each has the table's ``name``, ``field``, ``nodes`` and ``arcs``; the ``credit`` to cite;
        the ``source``, which says where the data are published; and ``dataset``, the name to give
        to `fetch`, or None for a network that must be downloaded by hand.

    See Also
    --------
    fetch : Download one of them.

    References
    ----------
    .. [1] Kahl, Wendland, Neidhardt, Weber and Kschischo (2019). Structural invertibility and
       optimal sensor node placement for error and input reconstruction in dynamic systems.
       Physical Review X 9, 041046.

    Examples
    --------
    >>> entry = nxi.datasets.catalogue()[2]
    >>> entry.name, entry.nodes, entry.arcs, entry.dataset
    ('WikiVote', 7115, 103689, 'paper:WikiVote')
    >>> entry.source
    'https://snap.stanford.edu/data/wiki-Vote.txt.gz'
    """
    entries = []
    for name, field, nodes, arcs, credit, source in _TABLE:
        dataset = None
        if source not in (_ALON, _EVA):
            remote, member = paper_file(name)
            source = f"{member} in {remote.url}" if member else remote.url
            dataset = f"paper:{name.replace(' ', '-')}"
        entries.append(PaperNetwork(name, field, nodes, arcs, credit, source, dataset))
    return entries


def paper_file(name: str) -> tuple[Remote, str]:
    """Return the file to download for a network, and the member to extract ("" for none)."""
    for known, _, _, arcs, _, source in _TABLE:
        if _name_key(known) != _name_key(name):
            continue
        if source in (_ALON, _EVA):
            raise ValueError(
                f"{known} has no confirmed address to fetch it from. Download {source}, and give "
                "its path."
            )
        host, _, path = source.partition(":")
        if "/" not in path:
            return remote_file(host, path), ""
        path, _, member = path.partition("#")
        cached_as = f"{host}/{path.rpartition('/')[2]}"
        return Remote(f"{HOSTS[host]}/{path}", cached_as, min_lines=arcs), member
    names = [row[0] for row in _TABLE]
    raise ValueError(
        f"The paper has no network {name!r}."
        + (did_you_mean(name, names) or f" Choose from {', '.join(names)}.")
    )


def _name_key(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))
