# TRANSITION: the whole file
"""GIFTI files as a stream: a run's two hemispheres, their data arrays, and the XML that holds them."""

import binascii
import io
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast
from xml.parsers import expat

import numpy as np
from isal import isal_zlib
from nibabel.gifti.util import array_index_order_codes, gifti_encoding_codes, gifti_endian_codes
from nibabel.nifti1 import data_type_codes

from bids_clustcorr._io.streams import check_room, open_image

_BLOCK_VALUES = 2**17
_VALUE_BLOCK = 2**20
_LONGEST_NUMBER = 1000
_XML_BLOCK = 2**18
_DEEPEST = 32
MAX_MARKUP_MB = 16  # before an array's values, or between those of two


@dataclass(frozen=True)
class Storage:
    shape: tuple[int, ...]
    dtype: np.dtype[Any]  # with its byte order
    encoding: str  # nibabel's word: ASCII, B64BIN, B64GZ or External
    is_row_major: bool
    external: Path | None
    offset: int

    @property
    def n_bytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


@dataclass(frozen=True)
class GiftiSeries:
    path: Path
    n_vertices: int
    n_volumes: int
    storage: Storage  # of the first array
    structure: str  # as the file's metadata name it; empty if they do not
    tr: float | None

    @property
    def n_arrays(self) -> int:
        return self.n_vertices * self.n_volumes // math.prod(self.storage.shape)

    @property
    def is_by_vertex(self) -> bool:
        """Whether the file stores each vertex's series in one piece, and not each volume."""
        return self.n_arrays == 1 and self.storage.is_row_major


@dataclass(frozen=True)
class DataArray:
    """What is known where an array's values start."""

    attributes: dict[str, str]  # with those of the file
    metadata: dict[str, str]  # likewise


class _Scanner:
    def __init__(self) -> None:
        self.found: list[DataArray | str] = []
        self.parser = expat.ParserCreate()
        self.parser.buffer_text, self.parser.buffer_size = True, _XML_BLOCK
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._start, self._end
        self.parser.CharacterDataHandler, self.parser.EntityDeclHandler = self._text, self._entity
        self._open: list[str] = []
        self._file = self._current = DataArray({}, {})
        self._entry = {"Name": "", "Value": ""}

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._open.append(tag)
        if self._open[0] != "GIFTI" or len(self._open) > _DEEPEST:
            raise ValueError("its XML is not GIFTI's")
        if len(self._open) == 1:
            self._file.attributes.update(attributes)
        elif tag == "DataArray":
            self._current = DataArray(self._file.attributes | attributes, dict(self._file.metadata))
        elif tag == "MD":
            self._entry = {"Name": "", "Value": ""}
        elif tag == "Data":
            self.found.append(self._current)

    def _end(self, tag: str) -> None:
        self._open.pop()
        if tag == "MD" and (name := self._entry["Name"].strip()) in ("AnatomicalStructurePrimary", "TimeStep"):
            self._current.metadata[name] = self._entry["Value"].strip()

    def _text(self, text: str) -> None:
        tag = self._open[-1]
        if tag == "Data":
            self.found.append(text)
        elif tag in self._entry:
            self._entry[tag] = (self._entry[tag] + text)[:1000]

    def _entity(self, *_: object) -> None:
        raise ValueError("it defines XML entities, which can expand without bound")


def storage_of(array: DataArray, folder: Path) -> Storage:
    """How an array is stored. An attribute that is missing or makes no sense is a ValueError."""
    given = array.attributes
    try:
        shape = tuple(int(given[f"Dim{i}"]) for i in range(int(given["Dimensionality"])))
        encoding = str(gifti_encoding_codes.label[given["Encoding"]])
        order = "little" if encoding == "ASCII" else gifti_endian_codes.byteorder[given["Endian"]]
        dtype = np.dtype(cast(Any, data_type_codes.dtype[given["DataType"]]))
        is_row_major = array_index_order_codes.npcode[given.get("ArrayIndexingOrder", "RowMajorOrder")] == "C"
        # GIFTI keeps an external file in the same folder, wherever the two were first written.
        name = given["ExternalFileName"].replace("\\", "/").rpartition("/")[2] if encoding == "External" else None
    except KeyError as error:
        raise ValueError(f"an array's attribute is missing or unknown: {error}") from error
    offset = int(given.get("ExternalFileOffset") or 0) if name else 0
    if "undef" in (encoding, order) or name == "" or offset < 0 or min(shape, default=0) < 1:
        raise ValueError("an array does not say how its values are stored")
    if dtype.kind not in "iuf":
        raise ValueError(f"it holds values of type {dtype}, not real numbers")
    return Storage(shape, dtype.newbyteorder(order), encoding, is_row_major, folder / name if name else None, offset)


def decode(storage: Storage, texts: Iterable[str]) -> Iterator[bytes]:
    """The array's bytes, in pieces of a bounded size, and exactly as many as it claims."""
    if storage.external:
        chunks = _external(storage.external, storage.offset, storage.n_bytes)
    elif storage.encoding == "ASCII":
        chunks = _numbers(texts, storage.dtype)
    else:
        chunks = _inflated(_base64(texts)) if storage.encoding == "B64GZ" else _base64(texts)
    left = storage.n_bytes
    for chunk in chunks:
        left -= len(chunk)
        if left < 0:
            raise ValueError("an array has more values than it claims")
        yield chunk
    if left:
        raise ValueError("an array has fewer values than it claims")


def _external(path: Path, offset: int, n_bytes: int) -> Iterator[bytes]:
    with open_image(path, may_be_compressed=False) as stream:
        check_room(stream, offset + n_bytes)
        stream.seek(offset)
        for start in range(0, n_bytes, _VALUE_BLOCK):
            yield stream.read(min(_VALUE_BLOCK, n_bytes - start))


def _numbers(texts: Iterable[str], dtype: np.dtype[Any]) -> Iterator[bytes]:
    def pack(words: list[str]) -> bytes:
        numbers = np.array(words, dtype=float)
        with np.errstate(invalid="ignore", over="ignore"):
            values = numbers.astype(dtype)
        if dtype.kind != "f" and (values != numbers).any():
            raise ValueError(f"an array has values that are not of its type, {dtype}")
        return values.tobytes()

    rest = ""
    for text in texts:
        words = (rest + text).split()
        rest = "" if text[-1].isspace() else words.pop()  # the next piece may go on with it
        if len(rest) > _LONGEST_NUMBER:
            raise ValueError("an array of numbers holds other text")
        yield pack(words)
    yield pack(rest.split())


def _base64(texts: Iterable[str]) -> Iterator[bytes]:
    rest = b""
    for text in texts:
        letters = rest + text.encode("ascii").translate(None, b" \t\r\n")
        whole = len(letters) - len(letters) % 4
        rest = letters[whole:]
        yield binascii.a2b_base64(letters[:whole], strict_mode=True)
    if rest.rstrip(b"="):
        yield binascii.a2b_base64(rest + b"==")


def _inflated(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Despite the encoding's name, most programs write zlib's wrapper, and only some gzip's."""
    inflater = None
    for chunk in filter(None, chunks):
        inflater = inflater or isal_zlib.decompressobj(31 if chunk[0] == 0x1F else 15)
        pending = chunk
        while not inflater.eof and (
            (inflated := inflater.decompress(pending, _VALUE_BLOCK)) or inflater.unconsumed_tail
        ):
            pending = inflater.unconsumed_tail
            yield inflated
    if inflater and not inflater.eof:
        raise ValueError("an array ends before its checksum")


def scan(stream: io.BufferedIOBase) -> Iterator[DataArray | str]:
    """Each array, followed by the pieces of its text. Malformed XML is a ValueError."""
    scanner, idle = _Scanner(), 0
    while True:
        chunk = stream.read(_XML_BLOCK)
        try:
            scanner.parser.Parse(chunk, not chunk)
        except (expat.ExpatError, LookupError) as error:
            raise ValueError(f"its XML is broken: {error}") from error
        idle = 0 if scanner.found else idle + len(chunk)
        if idle > MAX_MARKUP_MB * 2**20:
            raise ValueError(f"it is above the limit of {MAX_MARKUP_MB} MB of XML without values")
        yield from scanner.found
        scanner.found.clear()
        if not chunk:
            return
