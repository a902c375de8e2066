"""A user's text files and JSON, in the encodings that editors and spreadsheets save."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from charset_normalizer import from_bytes

from bids_clustcorr._errors import DataError
from bids_clustcorr._findings import INFORM, Cause, Finding
from bids_clustcorr._io.files import open_file
from bids_clustcorr._io.limits import MAX_LINE_LENGTH, MAX_LINES, OTHER_TEXT, SizeLimit, check_limit

ENCODING_GUESSED = Cause(
    "encoding_guessed",
    INFORM,
    "A table is not UTF-8, and was read as Windows-1252.",
    "Check the names, and if they are garbled, save the table as UTF-8.",
)

# With a free choice of encodings, the library misreads short German and Russian files. UTF-16 and UTF-32 need
# their byte order mark: if the library may assume them, it takes some plain tables for Chinese.
_ENCODINGS = ["utf_16", "utf_32", "cp1252"]
_UTF8_ACCENT = re.compile(
    rb"[\xc2\xc3][\x80-\xbf]|\xe2\x80"
)  # an accented letter, a sign such as °, a curly quote or a dash
_SAVE_AS_TEXT = 'Save it as plain UTF-8 text. A spreadsheet calls that "CSV UTF-8".'
_NOT_TEXT = {
    b"PK\3\4": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "compressed",
    b"{\\rtf": "rich text",
    b"MATLAB 5.0": "a MATLAB file",
}

Line = tuple[int, str]  # its number, from 1, and its text


@dataclass(frozen=True)
class Text:
    source: str  # the file's name
    content: str  # in which every line ends with \n
    encoding: str
    limit: SizeLimit

    def lines(self) -> list[Line]:
        """The lines that are not blank."""
        lines = self.content.split("\n", MAX_LINES)
        check_limit(self.source, len(lines) - 1 + lines[-1].count("\n"), MAX_LINES, "lines")
        check_limit(self.source, max(map(len, lines)), MAX_LINE_LENGTH, "characters in a line")
        return [(number, line) for number, line in enumerate(lines, 1) if line.strip()]

    def check_encoding(self, used: str) -> list[Finding]:
        """A warning if the text that is `used` may be garbled. Another code page can pass for Windows-1252."""
        if self.encoding != "cp1252" or used.isascii():
            return []
        return [ENCODING_GUESSED.found(f"{self.source} is not valid UTF-8, so it was read as Windows-1252.")]


def read_text(path: Path, limit: SizeLimit = OTHER_TEXT) -> Text:
    with open_file(path) as file:
        check_limit(path.name, path.stat().st_size / 2**20, limit.megabytes, "MB")
        data = file.read()
    for magic, kind in _NOT_TEXT.items():
        if data.startswith(magic):
            raise DataError(f"{path.name} is not a text file: it is {kind}.", _SAVE_AS_TEXT)

    try:
        content = data.decode()
        encoding = "utf_8"
    except UnicodeDecodeError:  # the library ranks by looks, and would take a valid minus sign for Windows-1252
        decoded = from_bytes(data, cp_isolation=_ENCODINGS, preemptive_behaviour=False).best()
        content = str(decoded)
        encoding = decoded.encoding if decoded else ""
    if not encoding or "\0" in content:
        raise DataError(f"{path.name} is not a text file, or its encoding cannot be told.", _SAVE_AS_TEXT)
    if encoding == "cp1252" and _UTF8_ACCENT.search(data):
        raise DataError(f"{path.name} mixes UTF-8 with another encoding.", _SAVE_AS_TEXT)
    if "\r" in content:  # far faster than looking for two characters
        content = content.replace("\r\n", "\n").replace("\r", "\n")
    content = content.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a")  # marks that no editor shows
    return Text(path.name, content, encoding, limit)


def read_json(path: Path) -> dict[str, Any]:
    text = read_text(path).content
    check_limit(path.name, sum(map(text.count, ",[{")), OTHER_TEXT.cells, "values")
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        raise DataError(
            f"{path.name} is not valid JSON: {error.msg.removesuffix(' at')} on line {error.lineno}.",
            "JSON has straight double quotes and decimal points, no comments, and no comma after a last item.",
        ) from error
    except (RecursionError, ValueError) as error:
        raise DataError(f"{path.name} is nested too deeply, or holds a number with too many digits.") from error
    if not isinstance(content, dict):
        raise DataError(f"{path.name} must hold a JSON object, in braces.")
    return content


def lookup(content: Mapping[str, Any], key: str) -> Any:
    """A JSON value, whatever the case of its key and the spaces around it; None if it is absent."""
    if key in content:
        return content[key]
    for written, value in content.items():
        if written.strip().lower() == key.lower():
            return value
    return None
