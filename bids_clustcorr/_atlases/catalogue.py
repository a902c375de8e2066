"""The atlases that are known by name: whom to credit, and how TemplateFlow or nilearn fetches each."""

import os
import shutil
import tempfile
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from platformdirs import user_cache_dir

from bids_clustcorr._atlases.space_names import ADULT_MNI, DEFAULT_SPACES, FSL
from bids_clustcorr._errors import MissingInputError
from bids_clustcorr._wording import option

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
SCHAEFER_ADDRESS = (
    "https://github.com/ThomasYeoLab/CBIG/tree/master/stable_projects/brain_parcellation/Schaefer2018_LocalGlobal/"
    "Parcellations"
)

# The spaces and sizes in which TemplateFlow has Schaefer's atlas.
SPACES = DEFAULT_SPACES
SIZES = (100, 200, 300, 400, 500, 600, 800, 1000)


@dataclass(frozen=True)
class Fetcher:
    function: str  # of nilearn.datasets
    arguments: dict[str, Any]
    image: str  # where it lands in the data folder

    def __str__(self) -> str:
        arguments = ", ".join(f"{key}={value!r}" for key, value in self.arguments.items())
        return f"{self.function}({arguments})"


@dataclass(frozen=True)
class AtlasCredits:
    """What sidecars and the methods say of an atlas, as far as it is known."""

    space: str | None = None
    name: str | None = None
    version: str | None = None
    citation: str | None = None  # a line for each work
    licence: str | None = None
    space_note: str | None = None
    construction: str | None = None  # for the methods text: how spheres were drawn, or parts joined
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
    fetchers: list[Fetcher]  # the finest file first
    space: str = FSL  # of nilearn's files
    approximate_in: tuple[str, ...] = ()  # other spaces that it is customarily used in, the preferred first
    left_out: str | None = None  # a pattern for the names of labels that are no regions
    parcels: int = 0  # of Schaefer's atlases, as the next is
    networks: int = 0
    tries_templateflow: bool = False

    @property
    def templateflow_spaces(self) -> list[str]:
        """Those in which TemplateFlow has it, or in which a user has put it into TemplateFlow's folder."""
        if not self.tries_templateflow:
            return []
        return [space for space in SPACES if self.parcels in SIZES or kept_files(self.parcels, space)]

    @property
    def spaces(self) -> tuple[str, ...]:
        return (*self.templateflow_spaces, self.space, *self.approximate_in)

    @property
    def space_note(self) -> str | None:
        if not self.approximate_in:
            return None
        return (
            f"{self.title} was drawn on one brain, {self.space}, so it fits other MNI templates only approximately: "
            "its borders may be off by some millimetres."
        )


@dataclass(frozen=True)
class SphereSet:
    """A published set of spheres whose coordinates come with nilearn."""

    title: str
    citation: str
    file: str

    @cached_property
    def path(self) -> Path:
        """Found without importing nilearn, which takes seconds."""
        package = find_spec("nilearn")
        assert package and package.origin
        return Path(package.origin).parent / "datasets" / "data" / self.file


def catalogue_name(word: str) -> str | None:
    """The name of the catalogue that a word spells, in any case."""
    return {name.lower(): name for name in (*CATALOGUE, *SPHERE_SETS)}.get(word.lower())


def templateflow_files(name: str, space: str) -> tuple[Path, Path]:
    """The image and the table of an atlas that comes from TemplateFlow. They are downloaded if they are not on disk."""
    parcels = CATALOGUE[name].parcels
    kept = kept_files(parcels, space)
    if kept:
        return kept
    home = _homes()[0]
    files = _files(home, parcels, space)
    description = f"{parcels}Parcels7Networks"
    try:
        _download(_missing(files), space, description)
    except Exception as error:  # TemplateFlow raises bare Exception, and whatever its transports raise
        call = f"from templateflow import api; api.get('{space}', atlas='Schaefer2018', desc='{description}')"
        problem = f"{name} in {space} is not in {home}, and could not be downloaded"
        raise _fetch_failed(problem, error, "TEMPLATEFLOW_HOME", call) from error
    return files


def kept_files(parcels: int, space: str) -> tuple[Path, Path] | None:
    """An atlas's image and table, if both are on disk. Nothing is written, and no network is used."""
    for home in _homes():
        files = _files(home, parcels, space)
        if not _missing(files):
            return files
    return None


def _homes() -> list[Path]:
    """TemplateFlow's home as it finds it, and then Linux's default, where the atlas may have been fetched to."""
    chosen = os.environ.get("TEMPLATEFLOW_HOME")
    homes = [chosen] if chosen else [user_cache_dir("templateflow"), "~/.cache/templateflow"]
    return [Path(home).expanduser().absolute() for home in homes]


def _files(home: Path, parcels: int, space: str) -> tuple[Path, Path]:
    folder = home / f"tpl-{space}"
    ending = f"atlas-Schaefer2018_desc-{parcels}Parcels7Networks_dseg"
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


def fetch_with_nilearn(name: str) -> tuple[Path, dict[int, str]]:
    """An atlas's image and its regions' names: from its first fetcher, unless only a later one needs no network."""
    from nilearn import datasets

    fetchers = CATALOGUE[name].fetchers
    folders = datasets.get_data_dirs()
    kept = ((fetcher, folder) for fetcher in fetchers for folder in folders if Path(folder, fetcher.image).is_file())
    fetcher, folder = next(kept, (fetchers[0], None))
    try:
        with warnings.catch_warnings(action="ignore"):
            atlas = getattr(datasets, fetcher.function)(**fetcher.arguments, data_dir=folder, verbose=0)
    except Exception as error:  # whatever its transports, archives and readers raise
        problem = f"{name} is not in nilearn's data folder, {folders[0]}, and could not be downloaded"
        if folder:
            problem = f"{name} is incomplete or damaged in {Path(folder, fetcher.image).parent}"
        call = f"from nilearn import datasets; datasets.{fetcher}"
        raise _fetch_failed(problem, error, "NILEARN_DATA", call) from error
    image = Path(atlas.get("filename") or atlas["maps"]).absolute()
    return image, dict(zip(map(int, atlas["lut"]["index"]), map(str, atlas["lut"]["name"]), strict=True))


def _fetch_failed(problem: str, error: Exception, variable: str, call: str) -> MissingInputError:
    return MissingInputError(
        f"{problem} ({type(error).__name__}: {str(error)[:120]}).",
        "For an offline node, fetch it ahead on a machine with a network:\n"
        f'  {variable}=DIR python -c "{call}"\n'
        f"Then copy DIR here and set {variable} to it, or give {option('atlas')} the path of a label image.",
    )


def _schaefer_atlases() -> dict[str, CatalogueEntry]:
    entries = {}
    for parcels in range(100, 1001, 100):
        entries[f"Schaefer{parcels}"] = replace(_schaefer(parcels, 7), tries_templateflow=True)
        for networks in (7, 17):
            entries[f"Schaefer{parcels}x{networks}"] = _schaefer(parcels, networks)
    return entries


def _schaefer(parcels: int, networks: int) -> CatalogueEntry:
    fetchers = [
        Fetcher(
            "fetch_atlas_schaefer_2018",
            {"n_rois": parcels, "yeo_networks": networks, "resolution_mm": mm},
            f"schaefer_2018/Schaefer2018_{parcels}Parcels_{networks}Networks_order_FSLMNI152_{mm}mm.nii.gz",
        )
        for mm in (1, 2)
    ]
    return CatalogueEntry(
        f"Schaefer 2018, {parcels} parcels, {networks} networks",
        "CBIG v0.14.3",
        "Schaefer A, Kong R, Gordon EM, Laumann TO, Zuo XN, Holmes AJ, Eickhoff SB, Yeo BTT (2018). Local-global "
        "parcellation of the human cerebral cortex from intrinsic functional connectivity MRI. Cerebral Cortex 28(9), "
        "3095-3114. https://doi.org/10.1093/cercor/bhx179",
        "MIT",
        fetchers,
        parcels=parcels,
        networks=networks,
    )


def _harvard_oxford(title: str, part: str, left_out: str | None = None) -> CatalogueEntry:
    fetchers = [
        Fetcher(
            "fetch_atlas_harvard_oxford",
            {"atlas_name": name},
            f"fsl/data/atlases/HarvardOxford/HarvardOxford-{name}.nii.gz",
        )
        for name in (f"{part}-maxprob-thr25-1mm", f"{part}-maxprob-thr25-2mm")
    ]
    return CatalogueEntry(title, _MOST_PROBABLE, _HARVARD_OXFORD_PAPERS, _FSL_LICENCE, fetchers, left_out=left_out)


CATALOGUE = {
    **_schaefer_atlases(),
    "AAL": CatalogueEntry(
        "Automated Anatomical Labeling (AAL)",
        "AAL for SPM12 (116 regions)",
        "Tzourio-Mazoyer N, Landeau B, Papathanassiou D, Crivello F, Etard O, Delcroix N, Mazoyer B, Joliot M (2002). "
        "Automated anatomical labeling of activations in SPM using a macroscopic anatomical parcellation of the MNI "
        "MRI single-subject brain. NeuroImage 15(1), 273-289. https://doi.org/10.1006/nimg.2001.0978",
        "GNU General Public License",
        # nilearn's default is AAL3, a later atlas with other regions.
        [Fetcher("fetch_atlas_aal", {"version": "SPM12"}, "aal_SPM12/aal/atlas/AAL.nii")],
        "MNIColin27",
        (*DEFAULT_SPACES, *ADULT_MNI),
    ),
    "HarvardOxford": _harvard_oxford("Harvard-Oxford cortical atlas, left and right apart", "cortl"),
    "HarvardOxfordSub": _harvard_oxford(
        "Harvard-Oxford subcortical atlas, grey matter only", "sub", "White Matter|Cerebral Cortex|Ventric|Brain.?Stem"
    ),
}
SPHERE_SETS = {
    "Seitzman300": SphereSet(
        "Seitzman 2020, 300 spheres in cortex, subcortex and cerebellum",
        "Seitzman BA, Gratton C, Marek S, Raut RV, Dosenbach NUF, Schlaggar BL, Petersen SE, Greene DJ (2020). A set "
        "of functionally-defined brain regions with improved representation of the subcortex and cerebellum. "
        "NeuroImage 206, 116290. https://doi.org/10.1016/j.neuroimage.2019.116290",
        "seitzman_2018_ROIs_300inVol_MNI_allInfo.txt",
    ),
    "Power264": SphereSet(
        "Power 2011, 264 spheres",
        "Power JD, Cohen AL, Nelson SM, et al. (2011). Functional network organization of the human brain. "
        "Neuron 72(4), 665-678. https://doi.org/10.1016/j.neuron.2011.09.006",
        "power_2011.csv",
    ),
}
