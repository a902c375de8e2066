"""Where atlases come from, and whom to credit: the catalogue of names, its fetchers, and BIDS atlas datasets."""

import os
import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from platformdirs import user_cache_dir

from bids_clustcorr._atlases.space_evidence import sidecars_beside
from bids_clustcorr._atlases.space_names import FAMILIES, FSL, entities_of, stated, stem_of
from bids_clustcorr._datasets.run import Format
from bids_clustcorr._errors import DataError, MissingInputError, UsageError
from bids_clustcorr._findings import Finding
from bids_clustcorr._io.files import lookup, names_in, read_folder, read_json
from bids_clustcorr._messages import Message
from bids_clustcorr._wording import natural_order

_SCHAEFER_SIZES = range(100, 1001, 100)
_FSL_LICENCE = "See FSL's licence, https://fsl.fmrib.ox.ac.uk/fsl/docs/license.html"
_HARVARD_OXFORD_PAPERS = (
    "Desikan RS, Ségonne F, Fischl B, et al. (2006). An automated labeling system for subdividing the human cerebral "
    "cortex on MRI scans into gyral based regions of interest. NeuroImage 31(3), 968-980. "
    "https://doi.org/10.1016/j.neuroimage.2006.01.021\n"
    "Frazier JA, Chiu S, Breeze JL, et al. (2005). Structural brain magnetic resonance imaging of limbic and thalamic "
    "volumes in pediatric bipolar disorder. American Journal of Psychiatry 162(7), 1256-1265. "
    "https://doi.org/10.1176/appi.ajp.162.7.1256\n"
    "Goldstein JM, Seidman LJ, Makris N, et al. (2007). Hypothalamic abnormalities in schizophrenia: sex effects and "
    "genetic vulnerability. Biological Psychiatry 61, 935-945. https://doi.org/10.1016/j.biopsych.2006.06.027\n"
    "Makris N, Goldstein JM, Kennedy D, et al. (2006). Decreased volume of left and total anterior insular lobule in "
    "schizophrenia. Schizophrenia Research 83(2-3), 155-171. https://doi.org/10.1016/j.schres.2005.11.020"
)

_MOST_PROBABLE = "FSL's maximum-probability map, thresholded at 25%"
SPACES = ("MNI152NLin2009cAsym", "MNI152NLin6Asym")
SIZES = (100, 200, 300, 400, 500, 600, 800, 1000)  # those that TemplateFlow has
_IMAGE = re.compile(r"(.*_)?atlas-.*_(dseg|probseg)\.(nii(\.gz)?|dlabel\.nii|label\.gii)")
_PASSED_OVER = re.compile("sub-.*|sourcedata|derivatives|code")
_RENDERING = ("tpl", "space", "cohort", "res", "den", "hemi")  # all other entities tell atlases apart
_DEEPEST = 4  # tpl-X/cohort-Y/anat, or sub-X/ses-Y/anat, and the dataset's own folder
_CREDIT_KEYS = {
    "name": ("Name", "AtlasName"),
    "version": ("Version", "AtlasVersion"),
    "citation": ("Citation", "HowToAcknowledge", "ReferencesAndLinks"),
    "licence": ("License", "Licence"),
}
_LONGEST = 2000


@dataclass(frozen=True)
class Fetcher:
    function: str  # of nilearn.datasets
    arguments: tuple[tuple[str, Any], ...]
    image: str  # where it lands in the data folder

    def __str__(self) -> str:
        return f"{self.function}({', '.join(f'{key}={value!r}' for key, value in self.arguments)})"


@dataclass(frozen=True)
class AtlasCredits:
    """What sidecars and the methods say of an atlas, as far as it is known."""

    space: str | None = None
    name: str | None = None
    version: str | None = None
    citation: str | None = None  # a line for each work
    licence: str | None = None
    space_note: str | None = None
    # Only where the label stands for more than one file:
    is_individual: bool | None = None
    matched_by: str | None = None  # the regions of time series, across runs: "name", or "place" for lack of names
    dataset: str | None = None
    source: str | None = None


@dataclass(frozen=True)
class CatalogueEntry:
    """An atlas that is known by name."""

    title: str
    version: str
    citation: str
    licence: str
    fetchers: tuple[Fetcher, ...] = ()
    space: str = FSL  # of nilearn's files
    approximate_in: tuple[str, ...] = ()  # other spaces that it is customarily used in, the preferred first
    left_out: str | None = None  # a pattern for the names of labels that are no regions
    schaefer: tuple[int, int] | None = None  # parcels and networks
    tries_templateflow: bool = False

    @property
    def templateflow_spaces(self) -> tuple[str, ...]:
        """Those in which TemplateFlow has it, or in which a user has put it into TemplateFlow's folder."""
        if not (self.tries_templateflow and self.schaefer):
            return ()
        parcels = self.schaefer[0]
        return tuple(s for s in SPACES if parcels in SIZES or kept_files(parcels, s))

    @property
    def spaces(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.templateflow_spaces, self.space, *self.approximate_in)))

    @property
    def space_note(self) -> Finding:
        return Message("drawn_on_one_brain", title=self.title, space=self.space)

    def credits(self, from_templateflow: bool) -> AtlasCredits:
        version = "TemplateFlow's copy, whose region names predate CBIG v0.14.3" if from_templateflow else self.version
        note = str(self.space_note) if self.approximate_in else None
        return AtlasCredits(None, self.title, version, self.citation, self.licence, note)


@dataclass(frozen=True)
class DatasetFile:
    root: Path
    image: Path


def _schaefer(parcels: int, networks: int) -> CatalogueEntry:
    return CatalogueEntry(
        f"Schaefer 2018, {parcels} parcels, {networks} networks",
        "CBIG v0.14.3",
        "Schaefer A, Kong R, Gordon EM, Laumann TO, Zuo XN, Holmes AJ, Eickhoff SB, Yeo BTT (2018). Local-global "
        "parcellation of the human cerebral cortex from intrinsic functional connectivity MRI. Cerebral Cortex 28(9), "
        "3095-3114. https://doi.org/10.1093/cercor/bhx179",
        "MIT",
        _schaefer_fetchers(parcels, networks),
        schaefer=(parcels, networks),
    )


def catalogue_name(word: str) -> str | None:
    """The name of the catalogue that a word spells, in any case."""
    return next((name for name in CATALOGUE if name.lower() == word.lower()), None)


def templateflow_files(name: str, space: str) -> tuple[Path, Path]:
    """The image and the table of an atlas that comes from TemplateFlow."""
    size = CATALOGUE[name].schaefer
    assert size is not None
    return fetch_files(size[0], space)


def kept_files(parcels: int, space: str) -> tuple[Path, Path] | None:
    """An atlas's image and table, if both are on disk. Nothing is written, and no network is used."""
    return next((files for home in _homes() if not _missing(files := _files(home, parcels, space))), None)


def fetch_files(parcels: int, space: str) -> tuple[Path, Path]:
    if files := kept_files(parcels, space):
        return files
    home, description = _homes()[0], f"{parcels}Parcels7Networks"
    image, table = _files(home, parcels, space)
    try:
        _download(_missing((image, table)), space, description)
    except Exception as error:  # TemplateFlow raises bare Exception, and whatever its transports raise
        raise MissingInputError(
            "templateflow_fetch_failed",
            parcels=parcels,
            space=space,
            home=home,
            kind=type(error).__name__,
            detail=str(error)[:120],
            description=description,
        ) from error
    return image, table


def _homes() -> list[Path]:
    """TemplateFlow's home as it finds it, and then Linux's default, where the atlas may have been fetched to."""
    chosen = os.environ.get("TEMPLATEFLOW_HOME")
    homes = [chosen] if chosen else [user_cache_dir("templateflow"), "~/.cache/templateflow"]
    return [Path(home).expanduser().absolute() for home in homes]


def _files(home: Path, parcels: int, space: str) -> tuple[Path, Path]:
    folder, ending = home / f"tpl-{space}", f"atlas-Schaefer2018_desc-{parcels}Parcels7Networks_dseg"
    return folder / f"tpl-{space}_res-01_{ending}.nii.gz", folder / f"tpl-{space}_{ending}.tsv"


def _missing(files: tuple[Path, Path]) -> list[Path]:
    """The files that are not there.

    TemplateFlow keeps an empty file in the place of each that it has not downloaded.
    """
    return [path for path in files if not (os.path.isfile(path) and path.stat().st_size)]  # noqa: PTH113


def _download(targets: list[Path], space: str, description: str) -> None:
    """TemplateFlow writes in place, so it gets a scratch folder: no other job must see half a file."""
    from templateflow import client

    folder = targets[0].parent
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        source = client.TemplateFlowClient(root=Path(scratch, "templateflow"), use_datalad=False, timeout=5)
        for target in targets:
            query = {"extension": ".tsv"} if target.suffix == ".tsv" else {"resolution": 1}
            fetched = source.get(space, raise_empty=True, atlas="Schaefer2018", desc=description, **query)
            with tempfile.TemporaryDirectory(dir=folder, prefix=".") as staging:
                Path(shutil.copy(fetched, staging)).replace(target)


def _schaefer_fetchers(parcels: int, networks: int) -> tuple[Fetcher, ...]:
    return tuple(
        Fetcher(
            "fetch_atlas_schaefer_2018",
            (("n_rois", parcels), ("yeo_networks", networks), ("resolution_mm", mm)),
            f"schaefer_2018/Schaefer2018_{parcels}Parcels_{networks}Networks_order_FSLMNI152_{mm}mm.nii.gz",
        )
        for mm in (1, 2)
    )


def _harvard_oxford_fetchers(part: str) -> tuple[Fetcher, ...]:
    return tuple(
        Fetcher(
            "fetch_atlas_harvard_oxford",
            (("atlas_name", name),),
            f"fsl/data/atlases/HarvardOxford/HarvardOxford-{name}.nii.gz",
        )
        for name in (f"{part}-maxprob-thr25-1mm", f"{part}-maxprob-thr25-2mm")
    )


def _aal_fetchers() -> tuple[Fetcher, ...]:
    """The calls that fetch AAL for SPM12. nilearn's default is AAL3, a later atlas with other regions."""
    return (Fetcher("fetch_atlas_aal", (("version", "SPM12"),), "aal_SPM12/aal/atlas/AAL.nii"),)


def fetch_with_nilearn(name: str, fetchers: tuple[Fetcher, ...]) -> tuple[Path, dict[int, str], list[Finding]]:
    """An atlas's image, names and warnings: from the first fetcher, unless only a later one needs no network."""
    from nilearn import datasets

    folders = [Path(folder) for folder in datasets.get_data_dirs()]
    kept = ((fetcher, folder) for fetcher in fetchers for folder in folders if (folder / fetcher.image).is_file())
    fetcher, folder = next(kept, (fetchers[0], None))
    try:
        with warnings.catch_warnings(action="ignore"):
            atlas = getattr(datasets, fetcher.function)(**dict(fetcher.arguments), data_dir=folder, verbose=0)
    except Exception as error:  # whatever its transports, archives and readers raise
        if folder:
            problem = Message("nilearn_damaged", name=name, folder=folder / Path(fetcher.image).parts[0])
        else:
            problem = Message("nilearn_absent", name=name, folder=folders[0])
        raise MissingInputError(
            "nilearn_fetch_failed", problem=problem, kind=type(error).__name__, detail=str(error)[:120], fetcher=fetcher
        ) from error
    image = Path(atlas.get("filename") or atlas["maps"]).absolute()
    names = {int(index): str(label) for index, label in zip(atlas["lut"]["index"], atlas["lut"]["name"], strict=True)}
    stands_in = Message("coarser_atlas_file", file=image.name, wanted=Path(fetchers[0].image).name)
    return image, names, [] if fetcher == fetchers[0] else [stands_in]


def format_of(image: Path) -> Format:
    """The format of an atlas's file. FreeSurfer's volumes count as NIfTI, and its annotations as GIFTI."""
    name = image.name.lower()
    return "cifti" if name.endswith(".dlabel.nii") else "gifti" if name.endswith((".gii", ".annot")) else "nifti"


def dataset_files(arguments: Sequence[str]) -> list[DatasetFile]:
    """The atlas images in each DIR or NAME=DIR."""
    roots = []
    for argument in arguments:
        folder = argument if Path(argument).is_dir() else argument.split("=", 1)[-1]
        root = Path(folder).expanduser().absolute()
        if not (folder and root.is_dir()):
            raise MissingInputError("no_dataset_folder", folder=folder or argument)
        roots.append(root)
    roots += [own for root in roots if (own := root / "sourcedata/atlases").is_dir()]  # XCP-D's, from 26.0
    return [DatasetFile(root, image) for root in dict.fromkeys(roots) for image in _images_in(root, depth=3)]


def names_of(files: Sequence[DatasetFile]) -> list[str]:
    return sorted({entities_of(file.image)["atlas"] for file in files}, key=natural_order)


def files_named(target: str, files: Sequence[DatasetFile]) -> tuple[tuple[DatasetFile, ...], str]:
    """The files of an atlas such as Gordon or Schaefer2018_seg-7n_scale-200, and that name as they spell it."""
    name, *parts = target.removeprefix("atlas-").split("_")
    spelled = next((known for known in (name, *names_of(files)) if known in names_of(files) and _same(known, name)), "")
    found = [file for file in files if {f"atlas-{spelled}", *parts} <= set(_variant(file))]
    found = [
        file for file in found if {f"atlas-{spelled}", *parts} == set(_variant(file)) and _is_labels(file)
    ] or found
    if not found:
        return _schaefer_surfaces(target, files), target
    if not (found := list(filter(_is_labels, found))):
        if target in CATALOGUE:
            return (), target
        raise UsageError("dataset_only_probabilities", target=target)
    variants = sorted({"_".join(_variant(file)).removeprefix("atlas-") for file in found}, key=natural_order)
    if len(variants) > 1:
        raise UsageError("dataset_atlas_ambiguous", target=target, variants=variants)
    _require_one_dataset_each(target, found)
    return tuple(found), "_".join([spelled, *parts])


def _images_in(folder: Path, depth: int) -> Iterator[Path]:
    for name in names_in(folder):
        if _IMAGE.fullmatch(name) and {"atlas"} == {"atlas", "sub"} & entities_of(folder / name).keys():
            yield folder / name
        elif depth and not _PASSED_OVER.fullmatch(name) and (folder / name).is_dir():
            yield from _images_in(folder / name, depth - 1)


def _same(first: str, second: str) -> bool:
    return first.lower() == second.lower()


def _is_labels(file: DatasetFile) -> bool:
    return "_dseg." in file.image.name


def _variant(file: DatasetFile) -> list[str]:
    entities = entities_of(file.image)
    keys = sorted((key for key in entities if key not in _RENDERING), key=lambda key: key != "atlas")
    return [f"{key}-{entities[key]}" for key in keys]


def _schaefer_surfaces(target: str, files: Sequence[DatasetFile]) -> tuple[DatasetFile, ...]:
    """The surfaces of a named Schaefer atlas, as XCP-D and TemplateFlow call them."""
    if not (size := target in CATALOGUE and CATALOGUE[target].schaefer):
        return ()
    parcels, networks = size
    spellings = ({f"desc-{parcels}Parcels{networks}Networks"}, {f"seg-{networks}n", f"scale-{parcels}"})
    return tuple(
        file
        for file in filter(_is_labels, files)
        for atlas, *rest in [_variant(file)]
        if atlas.startswith("atlas-Schaefer2018") and set(rest) in spellings and format_of(file.image) != "nifti"
    )


def _require_one_dataset_each(target: str, files: list[DatasetFile]) -> None:
    first: dict[tuple[str, str], DatasetFile] = {}
    for file in files:
        other = first.setdefault((format_of(file.image), str(stated(entities_of(file.image)))), file)
        if other.root != file.root and other.image.resolve() != file.image.resolve():
            raise UsageError("atlas_in_two_datasets", first=other.root, second=file.root, target=target)


def is_there(path: Path) -> bool:
    """A link counts even if its content is not fetched: reading it will say so."""
    return path.is_file() or path.is_symlink()


def inherited(image: Path, ending: str, dataset: Path | None = None) -> list[Path]:
    """The files with an ending such as dseg.tsv that apply to the image, the most specific first.

    One whose name does not say which atlas it is for is passed over: a bare dseg.tsv usually names tissues.
    """
    folders = image.parents[:_DEEPEST]
    roots = (
        i for i, folder in enumerate(folders) if folder == dataset or (folder / "dataset_description.json").exists()
    )
    entities, found = entities_of(image), list[Path]()
    keys = ("atlas",) if "atlas" in entities else ("seg", "desc")
    for folder in folders[: next(roots, 0) + 1]:
        with suppress(DataError):
            found += [folder / name for name in read_folder(folder).applying_to(entities, ending, keys)]
    return found


def inherited_table(image: Path, dataset: Path | None) -> Path | None:
    own = image.with_name(f"{stem_of(image)}.tsv")
    return own if is_there(own) else next(iter(inherited(image, "dseg.tsv", dataset)), None)


def credits_in_sidecars(image: Path, dataset: Path | None) -> AtlasCredits:
    found: dict[str, Any] = {}
    paths = [*sidecars_beside(image), *inherited(image, "dseg.json", dataset)]
    sources = dict.fromkeys([*inherited(image, "description.json", dataset), *paths], _CREDIT_KEYS)
    if dataset:  # its name and references are those of the collection
        sources[dataset / "dataset_description.json"] = {"licence": _CREDIT_KEYS["licence"]}
    for path, wanted in sources.items():
        with suppress(DataError):  # an atlas needs no sidecar
            content = read_json(path)
            for name, keys in wanted.items():
                if text := next(filter(None, (_text(lookup(content, key)) for key in keys)), None):
                    found.setdefault(name, text)
    return AtlasCredits(**found)


def _text(value: object) -> str:
    items = value if isinstance(value, list) else [value]
    return "; ".join(" ".join(str(item).split()) for item in items if isinstance(item, str | int | float))[:_LONGEST]


CATALOGUE = {
    **{f"Schaefer{parcels}": replace(_schaefer(parcels, 7), tries_templateflow=True) for parcels in _SCHAEFER_SIZES},
    **{
        f"Schaefer{parcels}x{networks}": _schaefer(parcels, networks)
        for parcels in _SCHAEFER_SIZES
        for networks in (7, 17)
    },
    "AAL": CatalogueEntry(
        "Automated Anatomical Labeling (AAL)",
        "AAL for SPM12 (116 regions)",
        "Tzourio-Mazoyer N, Landeau B, Papathanassiou D, Crivello F, Etard O, Delcroix N, Mazoyer B, Joliot M (2002). "
        "Automated anatomical labeling of activations in SPM using a macroscopic anatomical parcellation of the MNI "
        "MRI single-subject brain. NeuroImage 15(1), 273-289. https://doi.org/10.1006/nimg.2001.0978",
        "GNU General Public License",
        _aal_fetchers(),
        "MNIColin27",
        (*SPACES, *FAMILIES["MNI"]),
    ),
    "HarvardOxford": CatalogueEntry(
        "Harvard-Oxford cortical atlas, left and right apart",
        _MOST_PROBABLE,
        _HARVARD_OXFORD_PAPERS,
        _FSL_LICENCE,
        _harvard_oxford_fetchers("cortl"),
    ),
    "HarvardOxfordSub": CatalogueEntry(
        "Harvard-Oxford subcortical atlas, grey matter only",
        _MOST_PROBABLE,
        _HARVARD_OXFORD_PAPERS,
        _FSL_LICENCE,
        _harvard_oxford_fetchers("sub"),
        left_out="White Matter|Cerebral Cortex|Ventric|Brain.?Stem",
    ),
}
