"""Compression, archives in each repository's layout, and the limits on unpacking."""

import bz2
import gzip
import io
import lzma
import tarfile
import tracemalloc
import zipfile

import pytest

import nx_invertibility as nxi
from nx_invertibility.files import limits

EDGE = b"1 2\n"
GML = b"graph [ directed 1 node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 ] ]"
MATRIX = b"%%MatrixMarket matrix coordinate pattern general\n2 2 1\n1 2\n"


def zipped(members, method=zipfile.ZIP_DEFLATED):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def tarred(members):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w") as archive:
        for name, content in members.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return file.getvalue()


def read(content, **options):
    return nxi.read_network(io.BytesIO(content), **options)


PACKINGS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zip": lambda content: zipped({"a.txt": content}),
    "zip-bz2": lambda content: zipped({"a.txt": content}, zipfile.ZIP_BZIP2),
    "zip-lzma": lambda content: zipped({"a.txt": content}, zipfile.ZIP_LZMA),
    "tgz": lambda content: gzip.compress(tarred({"./a.txt": content})),
    "gz-in-zip": lambda content: zipped({"a.txt.gz": gzip.compress(content)}),
}


@pytest.mark.parametrize("packing", PACKINGS)
def test_packings(packing, monkeypatch):
    packed = PACKINGS[packing](EDGE)
    assert list(read(packed).edges) == [(1, 2)]
    with pytest.raises(nxi.FormatError, match="cut short"):
        read(packed[:-9])
    monkeypatch.setattr(limits, "UNPACKED_BYTES_AT_ANY_RATIO", 1000)
    with pytest.raises(nxi.FormatError, match="past the limit"):
        read(PACKINGS[packing](EDGE * 100_000))


@pytest.mark.parametrize(
    "members",
    [
        {"n/out.n": b"% asym\n1 2\n", "n/meta.n": b"x", "n/README.n": b"x", "n/rel.x": b"x"},
        {"n.edges": EDGE, "readme.html": b"x", "n.node_labels": b"x", "__MACOSX/._n.edges": b"x"},
        {"n/n.mtx": MATRIX, "n/n_b.mtx": b"x", "n/n_coord.mtx": b"x"},
        {"n.gml": GML, "n.txt": b"x"},
        {"n_edges.csv": b"1,2", "n_target.csv": b"x", "n_features.json": b"x", "citing.txt": b"x"},
    ],
)
def test_companions_are_passed_over(members):
    assert list(read(zipped(members)).edges) == list(read(tarred(members)).edges) == [(1, 2)]


def test_lists_of_names_become_attributes():
    konect = {"n/out.n": b"% asym\n2 1\n", "n/ent.n.person.name": b"Ann\nBo Li\n"}
    assert dict(read(tarred(konect)).nodes(data="name")) == {1: "Ann", 2: "Bo Li"}
    matrix = {"n/n.mtx": MATRIX, "n/n_nodename.txt": b"x\ny\n"}
    assert dict(read(tarred(matrix)).nodes(data="label")) == {1: "x", 2: "y"}


def test_netzschleuder():
    members = {
        "edges.csv": "# source, target, weight\n1,0,2.5\r\n",
        "nodes.csv": '# index, name, cost, _pos\n0,a,3,"array([1, 2])"\r\n1,b,4,\r\n2,c,5,\r\n',
        "gprops.csv": "# prop_name, value\nname,n\r\ndirected,0.0\r\n",
    }
    G = read(zipped(members))
    assert list(G.nodes(data="cost")) == [("a", 3), ("b", 4), ("c", 5)]
    assert list(G.edges(data="weight")) == [("a", "b", 2.5), ("b", "a", 2.5)]
    G = read(zipped(members | {"nodes.csv": "# index, name\n0,a\n1,a\n", "gprops.csv": ""}))
    assert (list(G.nodes(data="label")), list(G.edges)) == ([(0, "a"), (1, "a")], [(1, 0)])
    with pytest.raises(nxi.FormatError, match="does not list"):
        read(zipped(members | {"nodes.csv": "# index\n0\n"}))


def test_member_chooses_among_several():
    project = b"*Network p\n*Vertices 1\n*Network q\n*Vertices 3\n"
    archive = zipped({"d/a.txt": EDGE, "d/b.csv": b"3,4\n", "d/c.paj": project})
    with pytest.raises(nxi.FormatError, match=r"'d/a.txt', 'd/b.csv', 'd/c.paj'.*member="):
        read(archive)
    for member in ("d/b.csv", "B.csv", "b"):
        assert list(read(archive, member=member)) == [3, 4]
    assert len(read(archive, member="c.paj/q")) == 3
    assert len(read(zipped({"c.paj": project}), member="q")) == 3
    with pytest.raises(nxi.FormatError, match="names no single member"):
        read(archive, member="e")


def test_an_error_names_the_member_and_its_line():
    with pytest.raises(nxi.FormatError, match=r"/d/a\.txt, line 2"):
        read(zipped({"d/a.txt": b"1 2\n3\n"}))


def test_nothing_is_written_and_no_link_is_followed(tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    assert len(read(tarred({"../escaped.txt": EDGE}))) == 2
    assert [path.name for path in tmp_path.rglob("*")] == ["work"]
    (tmp_path / "outside.txt").write_bytes(EDGE)
    link = tarfile.TarInfo("a.txt")
    link.type, link.linkname = tarfile.SYMTYPE, str(tmp_path / "outside.txt")
    with pytest.raises(nxi.FormatError, match="no network"):
        read(link.tobuf() + bytes(1024))


def test_refusals(monkeypatch):
    nested = EDGE
    for _ in range(limits.MAX_ARCHIVE_DEPTH + 1):
        nested = gzip.compress(nested)
    monkeypatch.setattr(limits, "MAX_ARCHIVE_MEMBERS", 2)
    for content, cause in (
        (nested, "layers deep"),
        (tarred({"a.txt": EDGE, "b.txt": EDGE})[:1100], "cut short"),
        (tarred(dict.fromkeys("abc", EDGE)), "more than 2 members"),
        (zipped(dict.fromkeys("abc", EDGE)), "more than 2 members"),
        (zipped({"xl/workbook.xml": b""}), "as CSV"),
        (b"(\xb5/\xfd", "Zstandard"),
    ):
        with pytest.raises(nxi.FormatError, match=cause):
            read(content)


def test_a_large_bomb_stops_as_early_as_a_small_one(monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES_AT_ANY_RATIO", 2**20)
    bomb = gzip.compress(bytes(2**20)) * 4000
    tracemalloc.start()
    with pytest.raises(nxi.FormatError, match="past the limit"):
        read(bomb)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 64 * 2**20
