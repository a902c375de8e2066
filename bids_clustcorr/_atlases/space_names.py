"""What a space is, and how entities, plain names and folders spell each space and mesh."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import lru_cache
from pathlib import PurePath
from typing import Protocol, TypeVar

from bids_clustcorr._entities import Entities, parse

FSL = "MNI152NLin6Asym"
DEFAULT_SPACES = ("MNI152NLin2009cAsym", FSL)  # fMRIPrep's own default comes first
ANY_TEMPLATE = "template"
SURFACES = ("fsLR", "fsaverage", "fsaverageSym", "onavg", "dhcpAsym", "dhcpSym")
ADULT_MNI = (
    *("MNI152Lin", "MNI152NLin6Sym", FSL),
    *(f"MNI152NLin2009{version}{symmetry}" for version in "abc" for symmetry in ("Asym", "Sym")),
    *("MNI305", "MNIColin27", "IXI549Space", "ICBM452AirSpace", "ICBM452Warp5Space"),
)
_PEDIATRIC = ("MNIPediatricAsym", "MNIInfant")
# Atlases are named after these too, so in a plain file name they do not tell the space.
_AMBIGUOUS = ("Talairach", "SUIT", "NKI", "PNC", "WHS", "RESILIENT", "UNCInfant")
_OTHERS = ("OASIS30ANTs", "OASIS30Atropos", "dhcpVol", "Fischer344", "MouseIn", "NMT31Sym", "VALiDATe29")

# A family is a word that several templates answer to. Its pattern matches their names.
_FAMILIES = {
    ANY_TEMPLATE: ".*",
    "MNI": "MNI(|152.*|305|Colin27)|IXI549Space|ICBM452.*",
    "NIHPD": "NIHPD|MNIPediatricAsym|MNIInfant",
    "MNI152": "MNI152.*",
    "MNI152NLin6": "MNI152NLin6.*",
    "MNI152NLin2009": "MNI152NLin2009.*",
    "MNI152NLin2009a": "MNI152NLin2009a.*",
    "MNI152NLin2009b": "MNI152NLin2009b.*",
    "MNI152NLin2009c": "MNI152NLin2009c.*",
}
# The names of each kind of space. A label that is none of these is of the kind "custom".
_NAMES = {
    "template": (*ADULT_MNI, *_PEDIATRIC, *SURFACES, *_AMBIGUOUS, *_OTHERS),
    "family": tuple(_FAMILIES),
    "anatomy": ("T1w", "T2w", "fsnative", "ACPC", "anat"),
    "bold": ("boldref", "session", "subject"),
}

# What may stand before a release of McGill's. Without MNI or ICBM, its symmetry must follow, as in 2009cAsym.
_MCGILL = "(?:(?:mni|icbm)+(?:152)?|(?=.*sym)(?=nlin|.*09[abc]))(?:nlin|nl|nonl)?"
# Other spellings, in lower case and without punctuation, and what they stand for. They are applied in this order.
_SPELLINGS = {
    "fslmni(152)?|mni(152)?fsl|mninonlinear": FSL,
    _MCGILL + "(a?sym)(?:20)?(09[abc]?)": r"MNI152NLin20\2\1",
    _MCGILL + "(?:20|(?=09[abc]))(09[abc]?)(?:nlin|nonl)?(a?sym)?": r"MNI152NLin20\1\2",
    _MCGILL + "(?:(a?sym)6|(?<=nlin)6|6(a?sym))": r"MNI152NLin6\1\2",
    "mni152nlin2009sym": "MNI152NLin2009",
    "(mni)?(colin27|n27)|mnicolin": "MNIColin27",
    "tlrc|tal|ttn27|tt88": "Talairach",
    "ixi549": "IXI549Space",
    "avg305": "MNI305",
    "oasis30antsoasisants": "OASIS30ANTs",
    "uncinfant0v2[123]": "UNCInfant+1",  # by years of age, where TemplateFlow counts its cohorts from 1
    "uncinfant1v2[123]": "UNCInfant+2",
    "uncinfant2v2[123]": "UNCInfant+3",
    "fsaverage[3-7]": "fsaverage",
    r"(fs|fsaverage)lr(\d+k)?": "fsLR",
    "icbm152|mniicbm152": "MNI152",
    "icbm|spmmni|mnispm|mnispace": "MNI",
    "standard|std": ANY_TEMPLATE,
    "t1": "T1w",
    "individual": "anat",
    "bold|func|run|sbref|epi": "boldref",
    "scanner|orig": "native",
}
_WITH_COHORT = re.compile(r"(.+?)(?:\+(?:cohort-?)?|[:_]?cohort[-_]?)([A-Za-z0-9]+)")
_GLUED_COHORT = re.compile(r"(mnipediatricasym|mniinfant|dhcp(?:asym|sym|vol))(\d+)", re.IGNORECASE)
_GLUED_TEMPLATE = re.compile(r"(mni152nlin(?:6|2009[abc])a?sym|fslmni152)(?!\+)", re.IGNORECASE)

_TELLING = ("native", "fsnative", "t1w", "ttn27")  # unlike "anat" or "run", these are words for spaces alone
_SCAN = ("sub", "ses", "task", "acq", "ce", "dir", "run")
_FOLDERS = 4  # those higher up name the project, and not the file
_EXTENSION = re.compile(
    r"((\.(dlabel|dtseries))?\.nii(\.gz)?|(\.(label|func|surf))?\.gii(\.gz)?|\.mg[zh]|\.annot)$", re.IGNORECASE
)
# FreeSurfer's files. Any project may have a folder called mri, so it takes a participant or one of its names too.
_FREESURFERS = re.compile(r"sub-.*/(mri/[^/]+|label/[^/]+\.annot)$|/mri/(aseg|wmparc|aparc[\w.]*\+aseg)(\.\w+)*$")
_KNOWN_FOLDERS = {
    r"(?i)fsl[^/]*(/[\d.]+)?/data/(atlases|standard)(/|$)": FSL,
    r"(^|/)(\d{6}|HC[AD]\d+\w*)/T1w$": "T1w",  # the Human Connectome Project's
}
_FSL_ATLAS = re.compile(r"-maxprob-thr\d+-[12]mm$")
# A copy that was warped to a participant often keeps the template's name, and gains a word like these.
_WARPED = re.compile(r"warp|(^|[\W_2])(func|bold|epi|anat|highres|subj[a-z]*|orig)([\W_]|$)", re.IGNORECASE)

# The vertices of one hemisphere, by density or by space. 91k and 170k count the grayordinates of a whole CIFTI file.
_MESHES = {
    642: ("1k", "fsaverage3"),
    2562: ("3k", "fsaverage4"),
    10242: ("10k", "fsaverage5"),
    40962: ("41k", "fsaverage6"),
    163842: ("164k", "fsaverage7", "fsaverage"),
    32492: ("32k", "91k"),
    59292: ("59k", "170k"),
}


@dataclass(frozen=True)
class Space:
    """A template with its cohort, or one anatomical or BOLD reference image."""

    kind: str  # a key of _NAMES, or "custom"
    name: str
    cohort: str | None = None
    scan: Entities = field(default_factory=dict)  # the participant, session and run of a reference image
    reference: str | None = None  # the file that defines a custom space
    written: str = field(default="", compare=False)  # the label as it was spelled
    kind_is_guessed: bool = False  # it is a participant's own, but could be anatomical or BOLD

    @property
    def is_individual(self) -> bool:
        return self.kind in ("anatomy", "bold")

    @property
    def label(self) -> str:
        return f"{self.name}+{self.cohort}" if self.cohort else self.name

    def covers(self, other: "Space") -> bool:
        """Whether this names the other template too, as MNI152 does MNI152NLin6Asym, and a template its cohorts."""
        if self.is_individual or other.is_individual or self.cohort not in (None, other.cohort):
            return False
        if self.kind == "family":
            return bool(re.fullmatch(_FAMILIES[self.name], other.name))
        return self.name.lower() == other.name.lower()

    def __str__(self) -> str:
        """As it follows "is in"."""
        if self.name == ANY_TEMPLATE:
            return "a template's space"
        if self.name == "boldref":
            return "the space of a BOLD reference (native)"
        if self.name == "anat":
            return "space T1w"
        return f"space {self.label}"


_KNOWN = {name.lower(): Space(kind, name) for kind, names in _NAMES.items() for name in names}
_KNOWN["native"] = Space("bold", "boldref", kind_is_guessed=True)
_SOME_ANATOMY = Space("anatomy", "anat", kind_is_guessed=True)


class _Named(Protocol):
    @property
    def entities(self) -> Entities: ...


T = TypeVar("T", bound=_Named)


class MeshMisfit(IntEnum):
    NONE = 0
    POSSIBLE = 1
    CERTAIN = 2


class Confidence(IntEnum):
    LOW = 0  # often wrong
    MEDIUM = 1  # right unless the file was moved to another space and kept its name, folder or sidecar
    HIGH = 2  # in its BIDS name


@dataclass(frozen=True)
class SpaceHint:
    space: Space
    confidence: Confidence
    source: str = "name"  # completes "by its …"

    def of_scan(self, scan: Entities) -> "SpaceHint":
        """A hint that says only T1w, or the like, means that of the image's own scan."""
        if self.space.scan or not self.space.is_individual:
            return self
        return replace(self, space=replace(self.space, scan=scan))

    def __str__(self) -> str:
        return f"{self.space} by its {self.source}"


@lru_cache(maxsize=4096)
def read_label(label: str, cohort: str | None = None) -> Space:
    """The space of a label such as MNI152NLin6ASym, MNIInfant+2 or MNIInfant:cohort-2:res-1."""
    label = re.sub(r"[:_](res|den)-[^:_]+", "", label)
    with_cohort = _WITH_COHORT.fullmatch(label) or _GLUED_COHORT.fullmatch(label)
    if with_cohort:
        label, cohort = with_cohort.groups()
    plain = re.sub(r"[\W_]", "", label.lower())
    for spelling, meaning in _SPELLINGS.items():
        plain = re.sub(f"^(?:{spelling})$", meaning, plain).lower()
    plain, _, implied_cohort = plain.partition("+")
    space = _KNOWN.get(plain, Space("custom", label))
    if space.is_individual:
        return space
    if cohort:
        cohort = cohort.lstrip("0") or "0"
    return replace(space, cohort=implied_cohort or cohort, written=label)


def spaces_in(text: str) -> list[Space]:
    """The spaces that free text names. After "to" or "in", the name is the destination, and the only one."""
    words = re.findall(r"[A-Za-z0-9]+(?:\+\d+)?", _GLUED_TEMPLATE.sub(r" \1 ", text))[:60]
    found: list[Space] = []
    before = ""
    while words:
        space, name = _take_longest_name(words)
        if space.kind != "custom" and space.name != ANY_TEMPLATE and before != "from":
            is_ambiguous = space.is_individual or space.label in _AMBIGUOUS
            if before in ("to", "in"):
                found = [space]
            elif name in _TELLING or not is_ambiguous:
                found.append(space)
        before = name
    return found


def _take_longest_name(words: list[str]) -> tuple[Space, str]:
    """Remove the first name from the words. It may span several, as mni_icbm152_t1_tal_nlin_asym_09c does."""
    for length in range(7, 0, -1):
        space = read_label("_".join(words[:length]).replace("_t1_tal_", "_"))
        if space.kind != "custom" and (space.cohort or "0").isdecimal():  # a word like 2mm is no cohort
            break
    name = "".join(words[:length]).lower()
    del words[:length]
    return space, name


def stem_of(path: PurePath) -> str:
    return _EXTENSION.sub("", path.name)


def entities_of(path: PurePath) -> dict[str, str]:
    return parse(stem_of(path) + "_")[0]  # the name need not end in a suffix


def scan_of(entities: Entities) -> dict[str, str]:
    """The entities that tell one reference image from another."""
    scan = {key: entities[key] for key in _SCAN if key in entities}
    if "run" in scan:
        scan["run"] = scan["run"].lstrip("0")
    return scan


def stated(entities: Entities) -> Space | None:
    """The space of `space-`, or else of `tpl-`. Where a name has both, `tpl-` is where the image came from."""
    label = entities.get("space") or entities.get("tpl")
    if label is None:
        return None
    order = [key for key in entities if key in ("tpl", "cohort", "space")]
    if order == ["tpl", "cohort", "space"] and entities["tpl"] != label:
        return read_label(label)  # the cohort belongs to the template that it follows
    return read_label(label, entities.get("cohort"))


def hints_of_path(path: PurePath) -> list[SpaceHint]:
    """What a file's entities, its plain name and its folders say of its space."""
    entities = entities_of(path)
    folders = path.parent.parts[-_FOLDERS:]
    scan = _scan_of_folders(folders) | scan_of(entities)
    hints = _hints_of_plain_name(stem_of(path))
    if not {"space", "tpl"} <= entities.keys():  # a file that was moved out of a template stays in its folder
        hints += _hints_of_folders(folders)

    space = stated(entities)
    confidence = Confidence.HIGH
    if space is None:
        space = _space_of_acquisition(path, folders, scan)
        if "sub" not in entities or any(hint.confidence and not hint.space.is_individual for hint in hints):
            confidence = Confidence.MEDIUM
    elif space.kind_is_guessed and path.parent.name == "anat":
        space = _SOME_ANATOMY
    if space:
        hints.insert(0, SpaceHint(space, confidence, "name" if entities else "folder"))
    return [hint.of_scan(scan) for hint in hints]


def _space_of_acquisition(path: PurePath, folders: Sequence[str], scan: Entities) -> Space | None:
    """In BIDS, a participant's image that names no space is where it was acquired."""
    if _FREESURFERS.search("/".join([*folders, path.name])):
        is_template = read_label(path.parent.parent.name).kind == "template"
        return None if is_template else read_label("fsnative")
    if "sub" not in scan:
        return None
    if path.parent.name == "func" or "task" in scan:
        return read_label("boldref")
    if path.parent.name == "anat" or stem_of(path).endswith(("_T1w", "_T2w")):
        return read_label("anat")
    return _SOME_ANATOMY if "sub" in entities_of(path) else None


def _scan_of_folders(folders: Sequence[str]) -> dict[str, str]:
    """The participant and session of folders such as sub-01/ses-1, sub-01.long.base and HCP's 100307/T1w."""
    text = re.sub(r"\b(\d{6})/T1w$", r"sub-\1", "/".join(folders))
    return dict(re.findall(r"(?<![^/_])(sub|ses)-([^/_.]+)", text))


def _hints_of_plain_name(stem: str) -> list[SpaceHint]:
    text = re.sub(r"(^|_)(space|tpl|sub|ses|task|acq)-[^_]*", "", stem)
    if text != stem or "MNI" in text:  # a last T1w is then the image's contrast
        text = re.sub(r"(?<!_to)(?<!_in)_T1w$", "", text)
    spaces = sorted(spaces_in(text), key=lambda space: not space.is_individual)
    if _FSL_ATLAS.search(stem) and all(space.kind == "family" for space in spaces):
        return [SpaceHint(read_label(FSL), Confidence.LOW)]
    confidence = Confidence.MEDIUM
    if _WARPED.search(text) or (spaces and spaces[0].is_individual):
        confidence = Confidence.LOW
    return [SpaceHint(space, confidence) for space in spaces]


def _hints_of_folders(folders: Sequence[str]) -> list[SpaceHint]:
    """The hint of the nearest folder that is named for a space."""
    text = "/".join(folders)
    for pattern, label in _KNOWN_FOLDERS.items():
        if re.search(pattern, text):
            return [SpaceHint(read_label(label), Confidence.MEDIUM, "folder")]
    cohort = dict(re.findall(r"(cohort)-([^/_]+)", text))
    for folder in reversed(folders):
        space = stated(parse(folder + "_")[0] | cohort)
        if space:
            return [SpaceHint(space, Confidence.LOW if space.kind == "custom" else Confidence.MEDIUM, "folder")]
        space = read_label(folder, cohort.get("cohort"))
        is_telling = "MNI" in space.name or (space.kind == "template" and folders[-1] in ("mri", "label"))
        if is_telling and space.kind != "custom" and folder in folders[-2:]:
            # A bare word such as MNI may be the institute's name. Nothing else is called MNI152NLin6Asym.
            return [SpaceHint(space, Confidence.LOW if space.kind == "family" else Confidence.MEDIUM, "folder")]
    return []


def mesh_of(entities: Entities) -> int | None:
    """The vertices of a hemisphere, if the name tells."""
    word = entities.get("den") or entities.get("space") or entities.get("tpl")
    for n_vertices, words in _MESHES.items():
        if word in words:
            return n_vertices
    return None


def mesh_misfit(meshes: Collection[int | None], run: Entities) -> MeshMisfit:
    """Whether the run's mesh is among an atlas's."""
    mesh = mesh_of(run)
    if mesh and mesh in meshes:
        return MeshMisfit.NONE
    if mesh and meshes and None not in meshes:
        return MeshMisfit.CERTAIN
    return MeshMisfit.POSSIBLE


def label_of_run(entities: Entities) -> str:
    """The value of --space that asks for exactly these runs."""
    label = entities.get("space", "native")
    return f"{label}+{entities['cohort']}" if "cohort" in entities else label


def is_asked(entities: Entities, asked: str | None, with_cohort: bool = False) -> bool:
    """Whether --space names a run's space, in any spelling. Without a cohort, it names all of a template's."""
    if asked is None:
        return False
    wanted = read_label(asked)
    space = read_label(label_of_run(entities))
    if with_cohort or wanted.cohort:
        return wanted.label.lower() == space.label.lower()
    return wanted.name.lower() == space.name.lower()


def in_asked_space(runs: Sequence[T], asked: str | None) -> list[T]:
    """The runs or results that --space selects: those that are spelled so, or else those of any spelling."""
    exact = [run for run in runs if run.entities.get("space", "native") == asked]
    return exact or [run for run in runs if is_asked(run.entities, asked)]
