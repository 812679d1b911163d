"""The whole-array scan, against Python's own parsing and against the reading by rows."""

import io
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nx_invertibility as nxi
from nx_invertibility.io.formats.lists import edgelist
from nx_invertibility.io.tables import number_scanning

integers = st.integers(1, 16).flatmap(lambda digits: st.integers(0, 10**digits - 1))


@given(
    st.lists(st.tuples(integers, integers, st.floats(allow_nan=False, allow_infinity=False))),
    st.sampled_from([(" ", " "), (" ", " \t "), (",", ","), (";", " ; "), ("\t", "\t")]),
    st.sampled_from(["\n", "\r\n", "\r", " \n\n "]),
    st.sampled_from([1, 40, 2**18]),
)
def test_values_are_pythons(rows, separators, line_end, block):
    delimiter, gap = separators
    text = "# note\r\n" + line_end.join(gap.join(map(repr, row)) for row in rows)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(number_scanning, "_BLOCK_BYTES", block)
        columns = number_scanning.scan_numbers(text.encode(), 2, delimiter, 3)
    assert list(zip(*(column.tolist() for column in columns), strict=True)) == rows


@pytest.mark.parametrize("text", ["1 2 3\n4\n", "1\n2\n", "1 2 3 4\n", "1 x\n", "1 2-\n"])
def test_doubt_gives_up(text):
    assert number_scanning.scan_numbers(text.encode(), 1, " ", 2) is None


def outcome(text):
    try:
        with warnings.catch_warnings(action="ignore"):
            G = nxi.read_network(io.StringIO(text), format="edgelist")
    except nxi.FormatError as error:
        return str(error)
    return list(G), list(G.edges(data=True))


@settings(max_examples=300)
@given(
    st.sampled_from(["1 2\n", "1,2\n", "1\t2\t3\n", "from;to\n1;2\n", "1 2 0.5\n"]),
    st.lists(st.tuples(st.integers(0, 40), st.sampled_from("0127 \t,;\n\r-.e#")), max_size=3),
)
def test_both_ways_of_reading_agree(start, insertions):
    text = start + start.splitlines(keepends=True)[-1] * 4
    for place, sign in insertions:
        text = text[:place] + sign + text[place:]
    scanned = outcome(text)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(edgelist, "scan_numbers", lambda *_: None)
        assert outcome(text) == scanned
