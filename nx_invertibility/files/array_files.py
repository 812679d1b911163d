"""Reading the named arrays in MATLAB's MAT-files and NumPy's files, without ever unpickling.

SciPy's compiled MAT reader trusts the types and sizes that a file declares, so a damaged file can
crash it or make it allocate any amount of memory. Each MAT-file is therefore validated first. It
consists of a 128-byte header and *data elements*, each a type, a size and that many bytes.

References
----------
MathWorks. MAT-File Format.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator, Mapping
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.lib import format as npy

from nx_invertibility.errors import FormatError, ignoring_warnings
from nx_invertibility.files.archives import zip_contents
from nx_invertibility.files.compression import UnpackingBudget
from nx_invertibility.files.document import Document
from nx_invertibility.files.limits import check_nesting, check_node_count

# The exceptions that NumPy raises for a damaged file.
DAMAGE = (ValueError, TypeError, LookupError, ArithmeticError, SyntaxError, TokenError)

_HEADER_BYTES = 128
_BLOCK_BYTES = 2**12
# The codes of the data elements' types.
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = frozenset({1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18})
# The codes of the arrays' classes.
_CELL, _STRUCT, _TEXT, _SPARSE = 1, 2, 4, 5
_NUMERIC_CLASSES = range(6, 16)
_IS_COMPLEX = 0x800


def mat_variables(document: Document) -> dict[str, Any]:
    """Return the variables of a MAT-file up to version 7, without objects and functions."""
    from scipy.io import loadmat

    content = _validated_mat_file(document)
    try:
        with ignoring_warnings():
            loaded = loadmat(io.BytesIO(content))
    except Exception as error:  # SciPy raises many types of exception for a damaged file.
        raise document.error(
            f"The MAT-file is damaged ({type(error).__name__}). Save it again."
        ) from None
    return dict(_with_struct_fields({name: loaded[name] for name in loaded if name[:2] != "__"}))


def _with_struct_fields(
    variables: Mapping[str, Any], prefix: str = ""
) -> Iterator[tuple[str, Any]]:
    """Yield the variables, and the fields of structs under names such as ``Problem.A``."""
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            fields = {field: value[field].flat[0] for field in value.dtype.names}
            yield from _with_struct_fields(fields, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def numpy_arrays(document: Document) -> dict[str, Any]:
    """Return the arrays of an ``.npz`` or ``.npy`` file, with None for pickled objects."""
    if document.data.startswith(b"PK"):
        return {
            part.source.removeprefix(f"{document.source}/").removesuffix(".npy"): _load_array(part)
            for part in zip_contents(document)
        }
    return {"array": _load_array(document)}


def _load_array(part: Document) -> Any:
    """Load one array, or return None if it holds pickled objects.

    The declared shape is compared with the file's length before any memory is allocated.
    """
    stream = io.BytesIO(part.data)
    try:
        with ignoring_warnings():  # NumPy warns of headers that Python 2 wrote.
            is_first_version = npy.read_magic(stream) == (1, 0)
            read_header = (
                npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
            )
            shape, _, kind = read_header(stream)
            if kind.hasobject:
                return None
            if math.prod(shape) * max(kind.itemsize, 1) > len(part.data):
                raise ValueError("it is shorter than its shape says")
            return np.load(io.BytesIO(part.data), allow_pickle=False)
    except (*DAMAGE, EOFError, RecursionError) as error:
        raise part.error(f"The array is damaged ({str(error)[:80]}). Save it again.") from None


def _validated_mat_file(document: Document) -> bytes:
    """Return a MAT-file uncompressed, without the variables that hold objects or functions."""
    data = document.data
    if data.startswith(b"MATLAB 7.3"):
        raise document.error("This is a MAT-file of version 7.3 (HDF5). Save it with -v7.")
    order = {b"\0\1IM": "<", b"\1\0MI": ">"}.get(data[_HEADER_BYTES - 4 : _HEADER_BYTES])
    if order is None or 0 in data[:4]:
        raise document.error("This is no MAT-file of version 5 to 7. Save it with -v7.")
    validator, kept = _MatFileValidator(document, order), [data[:_HEADER_BYTES]]
    for kind, content in validator.variables(memoryview(data)[_HEADER_BYTES:]):
        if kind != _MATRIX:
            raise validator.damaged()
        if validator.is_plain_data(content, 1):
            kept += [struct.pack(f"{order}II", _MATRIX, len(content)), bytes(content)]
    return b"".join(kept)


class _MatFileValidator:
    """Walks a MAT-file's data elements. `order` is the byte order, as `struct` writes it."""

    def __init__(self, document: Document, order: str) -> None:
        self._document, self._order = document, order
        self._budget = UnpackingBudget(len(document.data))

    def variables(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        """Yield the type and content of each top-level element, decompressed."""
        for kind, content in self._elements(data):
            if kind == _COMPRESSED:
                yield from self._elements(self._inflated(content))
            else:
                yield kind, content

    def is_plain_data(self, array: memoryview, depth: int) -> bool:
        """Say whether an array holds only numbers, text, cells and structs; raise if damaged."""
        check_nesting(depth, self._document.source)
        parts = list(self._elements(array))
        if not parts:
            return depth > 1  # an empty field
        if len(parts) < 3 or len(parts[0][1]) != 8:
            raise self.damaged()
        flags = self._integers(parts[0][1])[0]
        array_class = flags & 0xFF
        if array_class not in (_CELL, _STRUCT, _TEXT, _SPARSE, *_NUMERIC_CLASSES):
            return False
        shape = self._integers(parts[1][1][:256])
        if min(shape, default=-1) < 0:
            raise self.damaged()
        if array_class == _SPARSE:
            check_node_count(max(shape), len(self._document.data), self._document.source)
        elif math.prod(shape) > len(array):
            raise self.damaged()
        plain, inner = self._expected_element_counts(array_class, flags, math.prod(shape), parts)
        kinds = [kind for kind, _ in parts]
        if len(parts) != plain + inner or not (
            _PLAIN_TYPES.issuperset(kinds[:plain]) and set(kinds[plain:]) <= {_MATRIX}
        ):
            raise self.damaged()
        return all(self.is_plain_data(content, depth + 1) for _, content in parts[plain:])

    def damaged(self) -> FormatError:
        return self._document.error("The MAT-file is damaged or cut short. Save it again.")

    def _expected_element_counts(
        self, array_class: int, flags: int, size: int, parts: list[tuple[int, memoryview]]
    ) -> tuple[int, int]:
        """Return the numbers of plain elements and of nested arrays that an array must have."""
        if array_class == _CELL:
            return 3, size
        if array_class == _STRUCT:
            name_length = self._integers(parts[3][1]) if len(parts) > 4 else []
            if len(name_length) != 1 or name_length[0] < 1:
                raise self.damaged()
            return 5, size * (len(parts[4][1]) // name_length[0])
        has_imaginary_part = bool(flags & _IS_COMPLEX) and array_class != _TEXT
        return (6 if array_class == _SPARSE else 4) + has_imaginary_part, 0

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        """Yield the type and content of each data element in `data`."""
        position = 0
        while position < len(data):
            if position + 8 > len(data):
                raise self.damaged()
            kind, size = struct.unpack_from(f"{self._order}II", data, position)
            if kind >> 16:  # The "small data element" format packs size and content into the tag.
                kind, size, start, step = kind & 0xFFFF, kind >> 16, position + 4, 8
                fits = size <= 4 and kind in _PLAIN_TYPES
            else:
                start, step = position + 8, 8 + size + (0 if kind == _COMPRESSED else -size % 8)
                fits = start + size <= len(data)
            if not fits:
                raise self.damaged()
            yield kind, data[start : start + size]
            position += step

    def _integers(self, content: memoryview) -> list[int]:
        return list(struct.unpack_from(f"{self._order}{len(content) // 4}i", content))

    def _inflated(self, content: memoryview) -> memoryview:
        stream, inflated = zlib.decompressobj(), bytearray()
        try:
            for start in range(0, len(content), _BLOCK_BYTES):
                block = stream.decompress(content[start : start + _BLOCK_BYTES])
                self._budget.spend(len(block), self._document.source)
                inflated += block
        except zlib.error:
            raise self.damaged() from None
        return memoryview(inflated)
