"""What another app says that it did to a run, for the methods text."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from bids_clustcorr._datasets.run import Run
from bids_clustcorr._errors import DataError
from bids_clustcorr._io.number_tables import read_numbers
from bids_clustcorr._io.text import read_json, read_text

N_SCRUBBED = "NumberOfVolumesDiscardedByMotionScrubbing"  # giga_connectome's
_SMOOTHED = "_desc-denoisedSmoothed_"  # XCP-D makes this image last, and makes nothing else from it
_LONGEST_DETAIL = 300  # characters, in the methods text


def stated_by_source(run: Run) -> dict[str, Any]:
    """All that a run's sidecars say. The nearest one wins."""
    stated: dict[str, Any] = {}
    for sidecar in run.sidecars or ():
        if _SMOOTHED in run.bold.name or _SMOOTHED not in sidecar.name:
            stated = read_json(sidecar) | stated
    return stated


def source_steps(run: Run, stated: dict[str, Any]) -> list[str]:
    """What the source did to the signals, in its own terms."""
    setting = stated.get("Setting")  # HALFpipe's
    if not isinstance(setting, dict):
        setting = {}
    regressors = stated.get("NuisanceParameters") or stated.get("ConfoundRegressors") or setting.get("ConfoundsRemoval")
    filters = stated.get("SoftwareFilters") or setting.get("BandpassFilter")
    smoothing = setting.get("Smoothing") or stated.get("FWHM")
    if run.source_design and not regressors:
        regressors = _regressors_in(run.source_design)
    if N_SCRUBBED in stated or _is_giga(run.root):
        regressors = regressors or run.entities.get("proc")
        smoothing = _giga_smoothing(run.root)

    steps = []
    if regressors and regressors != "none":
        steps.append(f"confound regression ({_in_words(regressors)})")
    if filters:
        steps.append(f"temporal filtering ({_in_words(filters)})")
    if smoothing:
        steps.append(f"smoothing ({_in_words(smoothing)})")
    if setting.get("ICAAROMA"):
        steps.append("ICA-AROMA")
    if stated.get(N_SCRUBBED):
        steps.append("censoring")
    return steps


def _regressors_in(design: Path) -> list[str]:
    """The columns of XCP-D's design, less those that it was told to keep as signal."""
    with suppress(DataError):
        nuisance = [name for name in read_numbers(design).header if not name.startswith("signal__")]
        return [re.sub("_(derivative1|power2).*", "_*", name) for name in nuisance]
    return ["see its design.tsv"]


def _is_giga(root: Path) -> bool:
    with suppress(DataError):
        return "giga_connectome" in str(read_json(root / "dataset_description.json").get("GeneratedBy"))
    return False


def _giga_smoothing(root: Path) -> str | None:
    """Only its own methods text has the width."""
    with suppress(DataError):
        width = re.search(r"FWHM: (\d+\.?\d*) mm", read_text(root / "logs/CITATION.md").content)
        if width:
            return f"FWHM {float(width[1]):g} mm" if float(width[1]) else None
    return "FWHM 5 mm by giga_connectome's default; the width that was used is not recorded"


def _in_words(detail: Any) -> str:
    if isinstance(detail, dict):
        detail = ", ".join(f"{key}: {_in_words(value)}" for key, value in detail.items() if value is not None)
    elif isinstance(detail, list):  # runs differ in how many cosines and components they have
        detail = ", ".join(dict.fromkeys(re.sub(r"\d\d+$", "*", str(item)) for item in detail))
    return str(detail)[:_LONGEST_DETAIL]
