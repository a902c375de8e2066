"""What a space is, and how entities, plain names and folders spell each space and mesh."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from pathlib import PurePath
from typing import Literal, Protocol, TypeVar

from bids_clustcorr._entities import Entities, parse
from bids_clustcorr._findings import Finding
from bids_clustcorr._messages import Message

# "family" is a word that several templates answer to, and "custom" a label that no standard defines.
Kind = Literal["template", "family", "custom", "anatomy", "bold"]
FSL = "MNI152NLin6Asym"
ANY_TEMPLATE = "template"
SURFACES = ("fsLR", "fsaverage", "fsaverageSym", "onavg", "dhcpAsym", "dhcpSym")
_MNI152 = (
    *("MNI152Lin", "MNI152NLin6Sym", FSL),
    *(f"MNI152NLin2009{version}{symmetry}" for version in "abc" for symmetry in ("Asym", "Sym")),
)
FAMILIES = {
    "MNI": (*_MNI152, "MNI305", "MNIColin27", "IXI549Space", "ICBM452AirSpace", "ICBM452Warp5Space"),
    "MNI152": _MNI152,
    "NIHPD": ("MNIPediatricAsym", "MNIInfant"),
    **{
        stem: tuple(name for name in _MNI152 if name.startswith(stem))
        for stem in ("MNI152NLin6", "MNI152NLin2009", "MNI152NLin2009a", "MNI152NLin2009b", "MNI152NLin2009c")
    },
}

# Atlases are named after these too, so in a plain file name they do not tell the space.
_AMBIGUOUS = ("Talairach", "SUIT", "NKI", "PNC", "WHS", "RESILIENT", "UNCInfant")
_TELLING = ("native", "fsnative", "t1w", "ttn27")  # unlike "anat" or "run", these are words for spaces alone
_TEMPLATES = (
    *(*FAMILIES["MNI"], *FAMILIES["NIHPD"], *SURFACES, *_AMBIGUOUS),
    *("OASIS30ANTs", "OASIS30Atropos", "dhcpVol", "Fischer344", "MouseIn", "NMT31Sym", "VALiDATe29"),
)

# Patterns for labels in lower case and without punctuation.
_SPELLINGS = {
    "fslmni(152)?|mni(152)?fsl|mninonlinear": FSL,
    "(mni)?(colin27|n27)|mnicolin": "MNIColin27",
    "tlrc|tal|ttn27|tt88": "Talairach",
    "ixi549": "IXI549Space",
    "avg305": "MNI305",
    "oasis30antsoasisants": "OASIS30ANTs",
    r"fsaverage[3-7]": "fsaverage",
    r"(fs|fsaverage)lr(\d+k)?": "fsLR",
    "icbm152|mniicbm152": "MNI152",
    "icbm|spmmni|mnispm|mnispace": "MNI",
    "template|standard|std": ANY_TEMPLATE,
}
_KNOWN = {name.lower(): name for name in (*_TEMPLATES, *FAMILIES)}

# Without MNI or ICBM before it, a release is one only with its symmetry: 2009cAsym.
_MCGILL = re.compile(
    r"(?:(?:mni|icbm)+(?:152)?|(?=.*sym)(?=nlin|.*09[abc]))(?:nlin|nl|nonl)?(?:(a?sym)(?:20)?(09[abc]?|6)|(2009[abc]?|09[abc]|(?<=nlin)6|6(?=a?sym))(?:nlin|nonl)?(a?sym)?)"
)
_ANATOMIES = {"t1w": "T1w", "t1": "T1w", "t2w": "T2w", "fsnative": "fsnative", "acpc": "ACPC"}
_ANATOMIES |= dict.fromkeys(("anat", "individual"), "anat")
_BOLD_REFERENCES = dict.fromkeys(("boldref", "bold", "func", "run", "sbref", "epi"), "boldref")
_BOLD_REFERENCES |= {"session": "session", "subject": "subject"}
_GLUED = re.compile(r"(mni152nlin(?:6|2009[abc])a?sym|fslmni152)(?!\+)", re.IGNORECASE)
_UNMOVED = ("native", "scanner", "orig")  # wherever the image was acquired, which may be any scan
_SCAN = ("sub", "ses", "task", "acq", "ce", "dir", "run")
_FOLDERS = 4  # those higher up name the project, and not the file
_EXTENSION = re.compile(
    r"((\.(dlabel|dtseries))?\.nii(\.gz)?|(\.(label|func|surf))?\.gii(\.gz)?|\.mg[zh]|\.annot)$", re.IGNORECASE
)
_FREESURFERS = re.compile(r"(aseg|wmparc|aparc[\w.]*\+aseg)(\.\w+)*")  # any project may have a folder called mri
_FSL_ATLAS = re.compile(r"-maxprob-thr\d+-[12]mm$")

# A copy that was warped to a participant often keeps the template's name, and gains a word like these.
_WARPED = re.compile(r"warp|(^|[\W_2])(func|bold|epi|anat|highres|subj[a-z]*|orig)([\W_]|$)", re.IGNORECASE)

# Vertices in one hemisphere. 91k and 170k count the grayordinates of a whole CIFTI file.
_BY_DENSITY = {"1k": 642, "3k": 2562, "10k": 10242, "41k": 40962, "164k": 163842}
_BY_DENSITY |= {"32k": 32492, "91k": 32492, "59k": 59292, "170k": 59292}


@dataclass(frozen=True)
class Space:
    """A template with its cohort, or one anatomical or BOLD reference image."""

    kind: Kind
    name: str
    cohort: str | None = None
    of: Entities = field(default_factory=dict)  # the participant, session and scan of a reference image
    reference: str | None = None  # the file that defines a custom space
    written: str = field(default="", compare=False)  # the label as it was spelled
    kind_is_guessed: bool = False  # it is a participant's own, but could be anatomical or BOLD

    @property
    def is_individual(self) -> bool:
        return self.kind in ("anatomy", "bold")

    @property
    def label(self) -> str:
        return f"{self.name}+{self.cohort}" if self.cohort else self.name

    @property
    def message(self) -> Finding:
        """How a message names it."""
        if self.name == ANY_TEMPLATE:
            return Message("a_template_space")
        if self.kind == "bold":
            return Message("a_bold_space")
        if self.cohort:
            return Message("space_and_cohort", name=self.name, cohort=self.cohort)
        return Message("named_space", name="T1w" if self.name == "anat" else self.name)


class _Named(Protocol):
    @property
    def entities(self) -> Entities: ...


T = TypeVar("T", bound=_Named)


class Confidence(IntEnum):
    LOW = 0  # often wrong
    MEDIUM = 1  # right unless the file was moved to another space and kept its name, folder or sidecar
    HIGH = 2  # in its BIDS name


@dataclass(frozen=True)
class SpaceHint:
    space: Space
    confidence: Confidence
    source: str  # completes "by its …"


def read_label(label: str, cohort: str | None = None) -> Space:
    """The space of a label such as MNI152NLin6ASym, MNIInfant+2 or MNIInfant:cohort-2:res-1."""
    label = re.sub(r"[:_](res|den)-[^:_]+", "", label)
    if joined := re.fullmatch(r"(.+?)(?:\+(?:cohort-?)?|[:_]?cohort[-_]?)([A-Za-z0-9]+)", label):
        label, cohort = joined[1], joined[2]
    plain = re.sub(r"[\W_]", "", label.lower())
    if aged := re.fullmatch(r"uncinfant([012])v2[123]", plain):
        plain, cohort = "uncinfant", str(int(aged[1]) + 1)  # years of age; TemplateFlow counts its cohorts from 1
    elif numbered := re.fullmatch(r"(mnipediatricasym|mniinfant|dhcp(?:asym|sym|vol))(\d+)", label.lower()):
        plain, cohort = numbered[1], numbered[2]
    elif mcgill := _MCGILL.fullmatch(plain):
        plain = f"mni152nlin{re.sub('^09', '2009', mcgill[2] or mcgill[3])}{mcgill[1] or mcgill[4] or ''}"
        plain = plain if plain in _KNOWN else "mni152nlin2009"
    cohort = cohort and (cohort.lstrip("0") or "0")
    if plain in _ANATOMIES:
        return Space("anatomy", _ANATOMIES[plain])
    if plain in _BOLD_REFERENCES or plain in _UNMOVED:
        return Space("bold", _BOLD_REFERENCES.get(plain, "boldref"), kind_is_guessed=plain in _UNMOVED)
    name = _KNOWN.get(plain) or next((name for form, name in _SPELLINGS.items() if re.fullmatch(form, plain)), None)
    if name is None:
        return Space("custom", label, cohort, written=label)
    return Space("template" if name in _TEMPLATES else "family", name, cohort, written=label)


def spaces_in(text: str) -> list[Space]:
    """The spaces that free text names. After "to" or "in", the name is the destination, and the only one."""
    words = re.findall(r"[A-Za-z0-9]+(?:\+\d+)?", _GLUED.sub(r" \1 ", text))[:60]
    found: list[Space] = []
    start = 0
    while start < len(words):
        before = words[start - 1].lower() if start else ""
        space, length = _longest_name(words[start : start + 7])
        name = "".join(words[start : start + length]).lower()
        start += length
        if space is None or space.name == ANY_TEMPLATE or before == "from":
            continue
        if before in ("to", "in"):
            found = [space]
        elif name in _TELLING or not (space.is_individual or (space.name in _AMBIGUOUS and not space.cohort)):
            found.append(space)
    return found


def _longest_name(words: list[str]) -> tuple[Space | None, int]:
    """A name may span words, as mni_icbm152_t1_tal_nlin_asym_09c does. A word like 2mm is no cohort."""
    for length in range(len(words), 0, -1):
        space = read_label("_".join(words[:length]).replace("_t1_tal_", "_"))
        if space.kind != "custom" and (space.cohort or "0").isdecimal():
            return space, length
    return None, 1


def stem_of(path: PurePath) -> str:
    return _EXTENSION.sub("", path.name)


def entities_of(path: PurePath) -> dict[str, str]:
    return parse(stem_of(path) + "_")[0]  # the name need not end in a suffix


def scan_of(entities: Entities) -> dict[str, str]:
    """The entities that tell one reference image from another."""
    scan = {key: entities[key] for key in _SCAN if key in entities}
    return scan | ({"run": scan["run"].lstrip("0")} if "run" in scan else {})


def stated(entities: Entities) -> Space | None:
    """The space of `space-`, or else of `tpl-`. Where a name has both, `tpl-` is where the image came from."""
    label = entities.get("space") or entities.get("tpl")
    if label is None:
        return None
    # A cohort belongs to the template that it follows.
    keys = [key for key in entities if key in ("tpl", "cohort", "space")]
    of_origin = keys == ["tpl", "cohort", "space"] and read_label(entities["tpl"]).name != read_label(label).name
    space = read_label(label, None if of_origin else entities.get("cohort"))
    return replace(space, of=scan_of(entities)) if space.is_individual else space


def hints_of_path(path: PurePath) -> list[SpaceHint]:
    entities, folders = entities_of(path), path.parent.parts[-_FOLDERS:]
    scan = _scan_of_folders(folders) | scan_of(entities)
    space = stated(entities)
    hints = _plain_name(stem_of(path))
    # A file that was moved out of a template stays in that template's folder.
    hints += [] if {"space", "tpl"} <= entities.keys() else _folders(folders)
    if space and space.kind_is_guessed and "anat" in folders[-1:]:
        space = replace(space, kind="anatomy", name="anat")
    if space:
        hints.insert(0, SpaceHint(space, Confidence.HIGH, "name"))
    elif own := _own(path, entities, scan):
        told = "sub" not in entities or any(c.confidence and not c.space.is_individual for c in hints)
        hints.insert(
            0, SpaceHint(own, Confidence.MEDIUM if told else Confidence.HIGH, "name" if "sub" in entities else "folder")
        )
    return [
        replace(c, space=replace(c.space, of={**scan, **c.space.of})) if c.space.is_individual else c for c in hints
    ]


def _own(path: PurePath, entities: Entities, scan: Entities) -> Space | None:
    """A participant's own space. In BIDS, a participant's image that names no space is where it was acquired."""
    is_freesurfers = path.parent.name == "mri" and ("sub" in scan or _FREESURFERS.fullmatch(path.name))
    if is_freesurfers or (path.parent.name == "label" and path.suffix == ".annot" and "sub" in scan):
        return None if read_label(path.parent.parent.name).kind == "template" else Space("anatomy", "fsnative")
    if "sub" not in scan:
        return None
    if path.parent.name == "func" or "task" in entities:
        return Space("bold", "boldref")
    if path.parent.name == "anat" or stem_of(path).endswith(("_T1w", "_T2w")):
        return Space("anatomy", "anat")
    return Space("anatomy", "anat", kind_is_guessed=True) if "sub" in entities else None


def _scan_of_folders(folders: tuple[str, ...]) -> dict[str, str]:
    entities = parse("".join(f"{folder.partition('.')[0]}_" for folder in folders))[0]  # as in sub-01.long.base
    return {key: entities[key] for key in ("sub", "ses") if key in entities}


def _plain_name(stem: str) -> list[SpaceHint]:
    text = re.sub(r"(^|_)(space|tpl|sub|ses|task|acq)-[^_]*", "", stem)
    if text != stem or "MNI" in text:  # a last T1w is then the image's contrast
        text = re.sub(r"(?<!_to)(?<!_in)_T1w$", "", text)
    spaces = sorted(spaces_in(text), key=lambda space: not space.is_individual)
    if _FSL_ATLAS.search(stem) and all(space.kind == "family" for space in spaces):
        return [SpaceHint(read_label(FSL), Confidence.LOW, "name")]
    loose = any(space.is_individual for space in spaces) or _WARPED.search(text)
    return [SpaceHint(space, Confidence.LOW if loose else Confidence.MEDIUM, "name") for space in spaces]


def _folders(folders: tuple[str, ...]) -> list[SpaceHint]:
    """The nearest folder that is named for a space."""
    cohort = parse("_".join(folders) + "_")[0].get("cohort")
    if re.search(r"fsl[^/]*(/[\d.]+)?/data/(atlases|standard)(/|$)", "/".join(folders).lower()):
        return [SpaceHint(read_label(FSL), Confidence.MEDIUM, "folder")]
    if hcp := re.search(r"(?:^|/)(?:(\d{6})|HC[AD]\d+\w*)/T1w$", "/".join(folders)):
        return [SpaceHint(Space("anatomy", "T1w", of={"sub": hcp[1]} if hcp[1] else {}), Confidence.MEDIUM, "folder")]
    for depth, folder in enumerate(reversed(folders)):
        if space := stated(parse(folder + "_")[0] | ({"cohort": cohort} if cohort else {})):
            return [SpaceHint(space, Confidence.LOW if space.kind == "custom" else Confidence.MEDIUM, "folder")]
        space = read_label(folder, cohort)
        if depth < 2 and space.kind in ("template", "family") and space.name != ANY_TEMPLATE:
            # A bare word may be the institute's or the atlas's name. Nothing else is called MNI152NLin6Asym.
            sure = space.kind == "template" and (space.name.startswith("MNI") or folders[-1] in ("mri", "label"))
            return (
                [SpaceHint(space, Confidence.MEDIUM if sure else Confidence.LOW, "folder")]
                if sure or "MNI" in space.name
                else []
            )
    return []


def mesh_of(entities: Entities) -> int | None:
    """The vertices of a hemisphere, if the name tells."""
    if "den" in entities:
        return _BY_DENSITY.get(entities["den"])
    fsaverage = re.fullmatch("fsaverage([3-7])?", entities.get("space") or entities.get("tpl", ""))
    return 10 * (1 << 2 * int(fsaverage[1] or 7)) + 2 if fsaverage else None


def mesh_misfit(meshes: Collection[int | None], run: Entities) -> int:
    """0 if the run's mesh is among an atlas's, 1 if that cannot be told, and 2 if it is not."""
    mesh = mesh_of(run)
    if mesh is None or not meshes:
        return 1
    return 0 if mesh in meshes else 1 if None in meshes else 2


def label_of_run(entities: Entities) -> str:
    """The value of --space that asks for exactly these runs."""
    return entities.get("space", "native") + (f"+{entities['cohort']}" if "cohort" in entities else "")


def is_asked(entities: Entities, asked: str | None, with_cohort: bool = False) -> bool:
    """Whether --space names a run's space, in any spelling. Without a cohort, it names all of a template's."""
    if asked is None:
        return False
    wanted, space = read_label(asked), read_label(label_of_run(entities))
    cohorts = (space.cohort,) if with_cohort else (space.cohort, None)
    return space_key(wanted) == space_key(space) and wanted.cohort in cohorts


def in_asked_space(runs: Sequence[T], asked: str | None) -> list[T]:
    """The runs or results that --space selects: those that are spelled so, or else those of any spelling."""
    exact = [run for run in runs if run.entities.get("space", "native") == asked]
    return exact or [run for run in runs if is_asked(run.entities, asked)]


def space_key(space: Space) -> str:
    return space.name.lower()
