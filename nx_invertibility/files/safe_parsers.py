"""XML and JSON parsers for untrusted files.

Nothing is fetched, no XML entity is expanded, nesting is limited, and errors name their line.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn
from xml.parsers import expat

import numpy as np

from nx_invertibility.files.decoding import checked_encoding, marked_encoding, refuse_web_page
from nx_invertibility.files.document import Document
from nx_invertibility.files.limits import check_nesting

_DECLARED_ENCODING = re.compile(rb"\s*<\?xml[^>]*?encoding\s*=\s*[\"']([\w.-]+)")
_CUSTOM_ENTITY = re.compile(r"&(?!(?:amp|lt|gt|quot|apos);)[^\W\d][\w.:-]*;")

_JSON_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+(?:"|\\?\Z)', re.DOTALL)
_LONE_SURROGATE = re.compile("[\ud800-\udfff]")


@dataclass(slots=True)
class Element:
    """An XML element. Its `name` has no namespace, since real files often get namespaces wrong."""

    name: str
    attributes: dict[str, str]
    line: int
    children: list["Element"] = field(default_factory=list)
    text: str = ""

    def named(self, name: str) -> list["Element"]:
        """Return the children with this name."""
        return [child for child in self.children if child.name == name]

    def descendants(self) -> Iterator["Element"]:
        """Yield every element inside, in the file's order."""
        waiting = self.children[::-1]
        while waiting:
            element = waiting.pop()
            yield element
            waiting += element.children[::-1]

    def required(self, attribute: str, document: Document) -> str:
        """Return an attribute's value; raise `FormatError` if the element lacks it."""
        if attribute not in self.attributes:
            raise document.error(f"This <{self.name}> has no {attribute}. Add one.", self.line)
        return self.attributes[attribute]


def parse_xml(document: Document, root_name: str | None = None) -> Element:
    """Return the root element. If `root_name` is given, refuse a root with another name."""
    text = decode_xml(document)
    refuse_web_page(text, document.source)
    root = _TreeBuilder(document, text).build()
    if root_name not in (None, root.name):
        raise document.error(
            f"Expected <{root_name}>, but the file starts with <{root.name[:40]}>. "
            "Check the format.",
            root.line,
        )
    return root


def check_xml(document: Document) -> None:
    """Refuse entities and deep nesting in XML that another library is about to parse."""
    depth = 0

    def step(change: int) -> None:
        nonlocal depth
        depth += change
        check_nesting(depth, document.source)

    def refuse_doctype(*_: object) -> NoReturn:
        raise document.error("A DOCTYPE may bring in entities, which are never expanded.")

    parser = expat.ParserCreate()
    parser.StartElementHandler = lambda *_: step(1)
    parser.EndElementHandler = lambda _: step(-1)
    parser.StartDoctypeDeclHandler = refuse_doctype
    try:
        parser.Parse(document.data, True)
    except (expat.ExpatError, LookupError) as error:
        raise document.error(
            f"The XML is broken ({error}). Save the sheet again, or as CSV."
        ) from None


def decode_xml(document: Document) -> str:
    """Return the text of an XML file.

    expat's own decoding is not used: it knows no multi-byte code page, and it trusts a declaration
    that no longer matches the bytes.
    """
    declared = _DECLARED_ENCODING.match(document.data[:1000])
    if not declared or document.encoding or marked_encoding(document.data):
        return document.text()
    encoding = declared[1].decode()
    if encoding.lower().startswith(("utf", "ucs", "us-ascii", "ascii")):
        return document.text()
    try:
        checked_encoding(encoding)
        fits = declared[0].decode(encoding) == declared[0].decode()
    except ValueError:
        fits = False
    if not fits:
        raise document.error(
            f"The declared encoding {encoding!r} is unknown or wrong. Give the right one with "
            "encoding= (--encoding).",
            1,
        )
    return replace(document, encoding=encoding).text()


class _TreeBuilder:
    """Builds the tree of `Element` objects from expat's events."""

    def __init__(self, document: Document, text: str) -> None:
        self._document = document
        # A blank line before the declaration is an error to XML, but harms nothing.
        self._text = text.lstrip()
        self._skipped_lines = text.count("\n", 0, len(text) - len(self._text))
        self._open_elements: list[tuple[Element, list[str]]] = [(Element("", {}, 0), [])]
        self._parser = expat.ParserCreate("utf-8")

    def build(self) -> Element:
        parser = self._parser
        parser.buffer_text = True
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = lambda text: self._open_elements[-1][1].append(text)
        parser.StartDoctypeDeclHandler = self._check_entity_use
        parser.EntityDeclHandler = parser.AttlistDeclHandler = self._refuse_definitions
        try:
            parser.Parse(self._text.encode(errors="surrogatepass"), True)
        except expat.ExpatError as error:
            raise self._document.error(
                f"The XML is broken ({expat.ErrorString(error.code)}). Check that the file is "
                "complete, or export it again.",
                error.lineno + self._skipped_lines,
            ) from None
        finally:
            # The parser's handlers refer to self; this cycle would keep the tree alive.
            del self._parser
        return self._open_elements[0][0].children[0]

    def _line(self) -> int:
        return self._parser.CurrentLineNumber + self._skipped_lines

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        element = Element(name.rpartition(":")[2], attributes, self._line())
        check_nesting(len(self._open_elements), self._document.source, element.line)
        self._open_elements[-1][0].children.append(element)
        self._open_elements.append((element, []))

    def _end(self, _: str) -> None:
        element, pieces = self._open_elements.pop()
        text = "".join(pieces)
        if not (element.children and text.isspace()):
            element.text = text

    def _check_entity_use(self, *_: object) -> None:
        # After a DOCTYPE, expat silently drops unknown entities from attributes.
        if _CUSTOM_ENTITY.search(self._text):
            self._refuse_definitions()

    def _refuse_definitions(self, *_: object) -> NoReturn:
        raise self._document.error(
            "The DOCTYPE brings in entities or default attributes, which are never expanded, for "
            "safety. Write their text out and remove the DOCTYPE.",
            self._line(),
        )


def parse_json(document: Document) -> Any:
    """Return the content of a JSON file as Python objects."""
    text = document.text()
    codes = np.frombuffer(_JSON_STRING.sub("", text).encode("ascii", "ignore"), np.uint8)
    brackets = codes[np.isin(codes, list(b"[]{}"))]
    depths = np.cumsum(np.where(np.isin(brackets, list(b"[{")), 1, -1))
    check_nesting(int(depths.max(initial=0)), document.source)
    try:
        value = json.loads(text, strict=False)
    except ValueError as error:  # also raised for an integer with thousands of digits
        raise document.error(
            f"The JSON is broken ({getattr(error, 'msg', 'a number is too long')}). Check that the "
            "file is complete, or export it again.",
            getattr(error, "lineno", None),
        ) from None
    if re.search(r"\\u[dD]", text) and _LONE_SURROGATE.search(
        json.dumps(value, ensure_ascii=False)
    ):
        raise document.error("The JSON escapes half of a character. Export it again.")
    return value
