"""The ``*Vertices`` section of a Pajek file: numbers, labels, coordinates and parameters."""

import re
from collections.abc import Sequence
from typing import Any

from nx_invertibility.files.document import Document
from nx_invertibility.files.limits import check_node_count, declared_count
from nx_invertibility.io.literals import plain_value, real_number, unescape
from nx_invertibility.io.parsed import Attributes, name_nodes

Line = tuple[int, str]

_NUMBER = re.compile(r"[0-9]{1,20}")
_FIELD = re.compile(r'"[^"]*"|\[[^\[\]]*\]|\S+')
_WELL_QUOTED = re.compile(r'(?:\s++(?:"[^"]*+"|[^\s"]++))*+')
_SHAPES = frozenset(
    {"ellipse", "box", "diamond", "triangle", "cross", "empty", "house", "man", "woman"}
)
_PARAMETERS = frozenset(
    {"x_fact", "y_fact", "s_size", "size", "phi", "r", "q", "ic", "bc", "bw", "lc", "la", "lr"}
    | {"lphi", "fos", "font", "url"}
)


def fields(text: str) -> list[str]:
    """Split at spaces outside quotes and outside the brackets of a time interval."""
    return _FIELD.findall(text) if '"' in text or "[" in text else text.split()


class Vertices:
    """The nodes of one network. Pajek numbers them from 1, and a file need not list them all."""

    def __init__(self, heading: Line, lines: Sequence[Line], document: Document) -> None:
        self._document = document
        line, sizes = heading[0], heading[1].partition("%")[0].split() or [""]
        self.count = declared_count(sizes[0], "vertices", document.source, line)
        check_node_count(self.count, len(document.data), document.source, line)
        # The size of the first mode of a two-mode network, else 0.
        self.first_mode = 0
        if len(sizes) > 1:
            self.first_mode = declared_count(sizes[1], "first-mode vertices", document.source, line)
        if self.first_mode > self.count:
            raise document.error("The first mode exceeds the whole. Correct the counts.", line)

        listed = self._parse_lines(lines)
        self.numbers = self._numbering(listed, line)
        self._position_of_number = (
            {n: index for index, n in enumerate(self.numbers)} if self._lists_all_nodes else {}
        )
        self._labels: dict[int, str] = {}
        self.data: dict[int, Attributes] = {}
        for number, (label, attributes) in listed.items():
            index = (
                self._position_of_number[number]
                if self._lists_all_nodes
                else self.numbers.index(number)
            )
            self._labels[index] = label
            if attributes:
                self.data[index] = attributes
        if self.first_mode and self._lists_all_nodes:
            for rank, index in enumerate(self.in_numerical_order()):
                self.data.setdefault(index, {})["bipartite"] = int(rank >= self.first_mode)
        self._by_label: dict[str, int | None] = {}
        for index, label in self._labels.items():
            self._by_label[label] = None if label in self._by_label else index

    def in_numerical_order(self) -> Sequence[int]:
        """Return the node positions sorted by Pajek's numbers, the order of matrices."""
        if not self._lists_all_nodes:
            return range(self.count)
        return [index for _, index in sorted(self._position_of_number.items())]

    def position(self, word: str, line: int) -> int:
        """Return the position of the vertex with this number or, failing that, this label."""
        if _NUMBER.fullmatch(word):
            if self._lists_all_nodes:
                index = self._position_of_number.get(int(word))
            else:
                index = self.numbers.index(int(word)) if int(word) in self.numbers else None
        else:
            index = self._by_label.get(unescape(word.strip('"'), named=False))
        if index is None:
            raise self._document.error(
                f"{word[:40]!r} is not one of the {self.count:,} vertices declared. Correct it, "
                "or the *Vertices section.",
                line,
            )
        return index

    def names(self) -> list[Any] | range:
        """Return the node names. Labels that are not unique become the attribute ``label``."""
        if isinstance(self.numbers, list):
            return name_nodes(list(map(str, self.numbers)), self._labels, self.data)
        for index, label in self._labels.items():
            if label:
                self.data.setdefault(index, {})["label"] = label
        return self.numbers

    @property
    def _lists_all_nodes(self) -> bool:
        return isinstance(self.numbers, list)

    def _parse_lines(self, lines: Sequence[Line]) -> dict[int, tuple[str, Attributes]]:
        listed: dict[int, tuple[str, Attributes]] = {}
        for line, text in lines:
            word, *rest = text.split(None, 1)
            if not _NUMBER.fullmatch(word):
                problem = f"Expected a vertex number, but found {word[:40]!r}. Correct the line."
            elif int(word) in listed:
                problem = f"Vertex {word} is listed twice. Is an *Arcs or *Edges line missing?"
            elif len(listed) == self.count:
                problem = f"There are more than the {self.count:,} vertices declared. Correct that."
            else:
                label, others = self._split_label("".join(rest), line)
                listed[int(word)] = unescape(label, named=False), _vertex_attributes(others)
                continue
            raise self._document.error(problem, line)
        return listed

    def _numbering(self, listed: dict[int, Any], line: int) -> list[int] | range:
        """Return the nodes' numbers: a list if the file lists every node, and a range otherwise."""
        if len(listed) == self.count:
            return list(listed)
        start = 0 if 0 in listed else 1
        if max(listed, default=0) >= start + self.count:
            raise self._document.error(
                f"The file declares {self.count:,} vertices, but lists {len(listed):,}, with "
                f"numbers up to {max(listed):,}. Check that it is complete, or correct the count.",
                line,
            )
        return range(start, start + self.count)

    def _split_label(self, text: str, line: int) -> tuple[str, list[str]]:
        if not text.startswith('"'):
            words = fields(text)
            end = next(
                (index for index in range(1, len(words)) if _ends_label(words[index])), len(words)
            )
            return " ".join(words[:end]), words[end:]
        end = text.find('"', 1)
        if end < 0:
            raise self._document.error("The label's quote is never closed. Close it.", line)
        if _WELL_QUOTED.fullmatch(text, end + 1):
            return text[1:end], fields(text[end + 1 :])
        # Pajek cannot escape a quote, so labels in real files contain unescaped ones.
        end = text.rfind('"')
        return text[1:end].replace('\\"', '"'), fields(text[end + 1 :])


def _ends_label(word: str) -> bool:
    return word in _SHAPES or word in _PARAMETERS or word[0] == "[" or real_number(word) is not None


def _vertex_attributes(words: list[str]) -> Attributes:
    attributes: Attributes = {}
    for word in words:
        if word[0] == "[":
            attributes["time"] = word
    words = [word for word in words if word[0] != "["]
    for axis in "xyz":
        if words and (coordinate := real_number(words[0])) is not None:
            attributes[axis] = coordinate
            del words[0]
    if words and words[0].lower() in _SHAPES:
        attributes["shape"] = words.pop(0)
    for name, value in zip(words[::2], words[1::2], strict=False):
        attributes[name.strip('"')] = value.strip('"') if value[0] == '"' else plain_value(value)
    return attributes
