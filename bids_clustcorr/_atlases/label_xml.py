"""Region names in XML, as FSL, SPM, BrainSuite and Julich-Brain write it, and in AFNI's NIML."""

import html
import re
from itertools import islice
from xml.etree import ElementTree

from bids_clustcorr._atlases.label_rules import LabelEntry, LabelTable, by_value
from bids_clustcorr._errors import DataError
from bids_clustcorr._io.limits import MAX_ROWS, check_limit
from bids_clustcorr._io.text import Text

_BEFORE_MARKUP = re.compile(r"(?:\s*+#[^\r\n]*+)*+\s*+(?=<(?:\?xml|!|[A-Za-z_]\w*+(?:\s++[\w:]++\s*+=|\s*+>\s*+<)))")
_QUOTED = r"""(?:"[^"]*+"|'[^']*+')"""

# Attributes or child elements, in order of preference. A region with none of these names has its name as its text.
_VALUES = ("index", "number", "key", "grayvalue", "value", "id")
_NAMES = ("name", "fullname")


def read_markup(text: Text) -> LabelTable | None:
    """None if the text does not start with a tag."""
    before = _BEFORE_MARKUP.match(text.content)
    if not before:
        return None
    markup = text.content[before.end() :]
    check_limit(text.source, markup.count("<") + markup.count("="), text.limit.cells, "tags and attributes")

    if markup.startswith("<VALUE_LABEL_DTABLE"):
        pairs = _afni_labels(markup)
    elif re.match("(?i)<atlas_point", markup):
        pairs = _afni_atlas_points(markup)
    else:
        return _read_xml(text.source, markup)
    check_limit(text.source, len(pairs), MAX_ROWS, "rows")
    entries = [(_afni_text(value), _afni_text(name), None) for value, name in pairs]
    return LabelTable(text.source, by_value(text.source, entries), is_lookup=True)


def _read_xml(source: str, markup: str) -> LabelTable:
    if "<!ENTITY" in markup:
        raise DataError(f"{source} defines XML entities, which can expand without bound.", "Write the names out.")
    try:
        root = ElementTree.fromstring(markup)
    except (ElementTree.ParseError, ValueError) as error:
        raise DataError(f"{source} is not valid XML: {error}.") from error
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
    regions = list(root.iter("label")) or list(root.iter("structure"))
    if not regions:
        raise DataError(f"{source} has no <label> elements.", "Give the table of the regions' names in its place.")
    names = by_value(source, map(_xml_entry, regions))

    # FSL numbers the volumes of a probabilistic atlas from 0, and the regions of its label image from 1.
    is_probabilistic = root.findtext("header/type", "").strip().lower().startswith(("probab", "stat"))
    if is_probabilistic and (0 in names or "index" in regions[0].attrib):
        names = {value + 1: name for value, name in names.items()}
    return LabelTable(source, names)


def _xml_entry(region: ElementTree.Element) -> LabelEntry:
    fields = {key.lower(): text for key, text in region.items()}
    for child in region:
        if child.text:
            fields[child.tag] = child.text
    value = next((fields[key] for key in _VALUES if key in fields), "")
    name = next((fields[key] for key in _NAMES if key in fields), region.text or "")
    return value, name, None


def _afni_labels(markup: str) -> list[tuple[str, str]]:
    body = markup.partition(">")[2].partition("</VALUE_LABEL_DTABLE")[0]
    words = (match[0] for match in re.finditer(rf"{_QUOTED}|\S+", body))
    return list(islice(zip(words, words, strict=False), MAX_ROWS + 1))


def _afni_atlas_points(markup: str) -> list[tuple[str, str]]:
    pairs = []
    for point in markup.split("<ATLAS_POINT")[1:]:
        attributes = dict(re.findall(rf"\b(\w++)\s*+=\s*+({_QUOTED})", point))
        pairs.append((attributes.get("VAL", ""), attributes.get("STRUCT", "")))
    return pairs


def _afni_text(word: str) -> str:
    if word.startswith(('"', "'")):
        word = word[1:-1]
    return re.sub(r"&#?\w{1,8};", lambda match: html.unescape(match[0]), word)
