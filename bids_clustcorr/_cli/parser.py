"""The command line: every flag with its help, and the selection, settings and options that it stands for."""

import argparse
import math
import os
import re
import sys
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import fields
from pathlib import Path
from typing import Any, get_args

from bids_clustcorr._command import DEFAULT_ATLAS, Command, RetestBy
from bids_clustcorr._entities import Selection
from bids_clustcorr._options import OptionalOutputs, Threshold
from bids_clustcorr._settings import STRATEGIES, CutHeight, Settings
from bids_clustcorr._version import __version__
from bids_clustcorr._wording import did_you_mean

Add = Callable[..., object]
_DEFAULTS = Settings()
_SEVERAL = {"nargs": "+", "action": "extend"}
_SWITCH = {"action": "store_true"}
_MEGABYTES = {"": 1, "M": 1, "G": 2**10, "T": 2**20}
_QUOTES_AND_SPACES = " \r\n\"'“”‘’"  # noqa: RUF001

# What other apps' job scripts may hold that cannot mean the same here, as patterns, with what to give instead.
_ADVICE = {
    "--mode": "There are no modes. Give the denoising itself, as in --denoise 36p --fd-threshold 0.3.",
    "--(lower|upper)-bpf|--bpf-order|--disable-bandpass-filter": (
        "Nothing is filtered unless you give --high-pass or --low-pass. The filter's order is fixed."
    ),
    "--motion-filter-(type|order)|--band-stop-(min|max)": (
        "To remove breathing from the motion parameters, give --motion-filter LOW HIGH."
    ),
    "--input-type|--file-format": "The layout is recognised by itself, and the atlas decides between NIfTI and CIFTI.",
    "--smoothing|--despike": "This app does not smooth or despike.",
    "--tr|--TR|--t-r|--repetition-time": (
        "The TR is read from each run's sidecar, or from the repetition_time column of --runs."
    ),
    "-r": "Give the head's radius as --head-radius MM.",
    "--create-matrices": "For connectomes of the first so many seconds, give --durations.",
    "--combine-runs|-m": "The group level averages a session's runs, and --save-sessions writes the averages.",
    "(--head-radius|-r) auto": (
        "The head is not measured. Leave out --head-radius for adults, or give millimetres, such as 35 for infants."
    ),
    "(--fd-thresh|--fd-threshold|-f) auto": "Give --fd-thresh in millimetres, such as 0.3, or 0 for no censoring.",
    r"--min-time -[\d.]*[1-9][\d.]*": "--min-time must be 0 or more. To exclude no run for its length, leave it out.",
}


class _Parser(argparse.ArgumentParser):
    def parse_args(self, args: Any = None, namespace: Any = None) -> Any:
        if args is None:
            args = sys.argv[1:]
        words = [self._respelled(word) for word in args]
        self._refuse_with_advice(words)
        arguments, unknown = self.parse_known_args(words, namespace)
        if unknown:
            suggestion = did_you_mean(unknown[0].partition("=")[0], self._option_string_actions)
            self.error(f"unrecognized arguments: {' '.join(unknown)}.{suggestion}")
        return arguments

    def _respelled(self, word: str) -> str:
        """As in XCP-D and fMRIPrep, a flag may have underscores for its hyphens."""
        if re.match("-?[\u2010-\u2015\u2212]-?[a-z]", word):
            name = re.sub(r"^\W+", "", word)
            self.error(f"{word} starts with a dash, which word processors make of two hyphens. Type --{name}.")
        if not word.startswith("--"):
            return word
        flag, equals, value = word.partition("=")
        return flag.replace("_", "-") + equals + value

    def _refuse_with_advice(self, words: list[str]) -> None:
        # A word with spaces is a value, such as the path "scans -r 2", and holds no flag.
        line = " ".join(word.replace(" ", "_").replace("=", " ", 1) for word in words)
        refusals = []
        for pattern, advice in _ADVICE.items():
            found = re.search(rf"(?<!\S)({pattern})(?!\S)", line)
            if found:
                refusals.append(f"{found[0]} is not accepted here. {advice}")
        if refusals:
            self.error("\n".join(refusals))


class _Help(argparse.HelpFormatter):
    """Shows each flag once, by its own name. A flag without help is another app's spelling."""

    def add_argument(self, action: argparse.Action) -> None:
        if action.help:
            shown = copy(action)
            shown.option_strings = [name for name in action.option_strings if name.startswith("--")][:1]
            super().add_argument(shown)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="bids-clustcorr",
        usage="%(prog)s BIDS_DIR OUTPUT_DIR {participant,group} [options]",
        description="Clustering-based functional connectomes from preprocessed fMRI, and their test-retest "
        "reliability. Every option is accepted at both levels.",
        epilog="The spellings of XCP-D and fMRIPrep work too, such as --atlases, --fd-thresh and --nthreads. "
        "Exit codes: 0 done, 1 a fault in the app, 2 wrong usage, 18 nothing selected or expected repeats missing, "
        "65 unusable data, 66 missing input, 73 output not writable.",
        formatter_class=_Help,
        allow_abbrev=False,  # an abbreviation would stop working when an option is added
    )
    add = parser.add_argument
    add(
        "bids_dir",
        type=path,
        metavar="BIDS_DIR",
        help="fMRIPrep's output, an HCP tree, the time series of XCP-D, giga_connectome or HALFpipe, or where the "
        "paths of --runs start",
    )
    add("output_dir", type=path, metavar="OUTPUT_DIR", help="the folder for the results of one analysis")
    add(
        "analysis_level",
        choices=("participant", "group"),
        help="participant computes connectomes; group measures their reliability from what OUTPUT_DIR holds",
    )
    add("--version", action="version", version=f"%(prog)s {__version__}")
    for title, add_flags in GROUPS.items():
        add_flags(parser.add_argument_group(title).add_argument)
    return parser


def parse_command(words: Sequence[str]) -> Command:
    """What the words ask for. An option that is not given has its field's default."""
    arguments = build_parser().parse_args(words)
    settings = _values_for(Settings, arguments)
    settings["extra_confounds"] = arguments.extra_confounds is not None
    return Command(
        **_values_for(Command, arguments),
        words=tuple(words),
        expects_repeats=arguments.retest_by is not None,
        selection=_selection(arguments),
        settings=Settings(**settings),
        optional_outputs=_optional_outputs(arguments),
    )


def _values_for(kind: type[Settings | Command], arguments: argparse.Namespace) -> dict[str, Any]:
    """The given options that are named like the fields of a class."""
    values = {}
    for field in fields(kind):
        value = getattr(arguments, field.name, None)
        if value is not None:
            values[field.name] = tuple(value) if isinstance(value, list) else value
    return values


def _optional_outputs(arguments: argparse.Namespace) -> OptionalOutputs:
    threshold = None
    save_uncertainty = arguments.save_uncertainty
    if arguments.threshold is not None:
        threshold = Threshold.parse(arguments.threshold)
        if threshold.kind == "fdr":  # it tests the p-values
            save_uncertainty = True
    durations = tuple(sorted(set(arguments.durations or ())))
    halves = arguments.retest_by == "half"
    return OptionalOutputs(arguments.save_distributions, save_uncertainty, halves, durations, threshold)


def _selection(arguments: argparse.Namespace) -> Selection:
    separator = "," if arguments.runs else r"[\s,]+"  # only a table's labels can hold spaces
    return Selection(
        _labels(arguments.participant_label, "sub-", separator),
        _labels(arguments.session_label, "ses-", separator),
        _labels(arguments.task_id, "task-", separator),
        arguments.space and arguments.space.removeprefix("space-"),
        arguments.bids_filter_file,
        arguments.runs,
        arguments.extra_confounds,
    )


def _labels(given: list[str] | None, prefix: str, separator: str) -> tuple[str, ...]:
    """Bare labels. A job script may deliver several as one word, with quotes, or as the names of folders."""
    if given is None:
        return ()
    labels = []
    for word in re.split(separator, ",".join(given)):
        label = word.strip(_QUOTES_AND_SPACES).rstrip("/").removeprefix(prefix)
        if label:
            labels.append(label)
    # An empty word, as from an unset variable, must select nothing, and not everything.
    return tuple(dict.fromkeys(labels or given))


def _add_usual_options(add: Add) -> None:
    add("--participant-label", **_SEVERAL, metavar="LABEL", help="participants, with or without sub- (default: all)")
    add(
        "--atlas",
        "--atlases",
        **_SEVERAL,
        help="Schaefer100 to Schaefer1000, Schaefer400x17 and its kin, AAL, HarvardOxford, HarvardOxfordSub, "
        "Seitzman300, Power264, a name in --datasets, a label image's path, or a table of spheres (x, y, z); "
        f"A+B joins several into one, and LABEL=... names it (default: {DEFAULT_ATLAS})",
    )
    add(
        "--denoise",
        "--nuisance-regressors",
        "-p",
        type=str.lower,
        choices=tuple(STRATEGIES),
        metavar="NAME",
        help=f"the denoising: %(choices)s (default: {_DEFAULTS.denoise}, but none for time series)",
    )
    add(
        "--retest-by",
        choices=get_args(RetestBy),
        help="what counts as a repeat; give half at both levels for split-half reliability (default: session)",
    )
    add(
        "--accept",
        **_SEVERAL,
        metavar="CAUSE",
        help="use the data as they are despite these findings, which a message names in brackets; OUTPUT_DIR keeps "
        "them until you give none",
    )
    add("--dry-run", **_SWITCH, help="sum up the runs, their problems and the disk needed, and write nothing")


def _add_run_options(add: Add) -> None:
    add(
        "--session-label",
        "--session-id",
        **_SEVERAL,
        metavar="LABEL",
        help="sessions, with or without ses- (default: all)",
    )
    add("--task-id", "-t", **_SEVERAL, metavar="LABEL", help="tasks, with or without task- (default: all)")
    add("--bids-filter-file", type=path, metavar="FILE", help="fMRIPrep's JSON filter; its bold query applies")
    add(
        "--space",
        help="the runs' space, or native (default: the atlas's own; else the only one; else "
        "MNI152NLin2009cAsym, then MNI152NLin6Asym)",
    )
    add(
        "--runs",
        type=path,
        metavar="TABLE",
        help="a table of runs from any pipeline, with the columns participant_id and bold or timeseries",
    )


def _add_region_options(add: Add) -> None:
    add(
        "--datasets",
        "-d",
        type=dataset,
        **_SEVERAL,
        metavar="DIR",
        help="BIDS atlas datasets, in which --atlas names are looked up first",
    )
    add(
        "--atlas-labels", type=path, metavar="FILE", help="a single atlas's table of names (default: the one beside it)"
    )
    add(
        "--min-coverage",
        type=float,
        default=_DEFAULTS.min_coverage,
        metavar="X",
        help="a region with a smaller share of usable voxels is n/a (default: %(default)s)",
    )
    add(
        "--cut-height",
        type=cut_height,
        default=_DEFAULTS.cut_height,
        metavar="H",
        help="where Ward's tree is cut: max, which is each region's largest distance between voxels, a multiple such "
        "as 1.5max, or a height (default: max)",
    )


def _add_denoising_options(add: Add) -> None:
    add("--confounds", **_SEVERAL, metavar="COLUMN", help="names or globs, in place of the strategy's regressors")
    add(
        "--extra-confounds",
        type=path,
        metavar="DIR",
        help="also regress out every column of the table under DIR that is named like the run",
    )
    add("--high-pass", type=float, metavar="HZ", help="Butterworth high-pass cut-off (default: none)")
    add("--low-pass", type=float, metavar="HZ", help="Butterworth low-pass cut-off (default: none)")
    add("--wavelet-scale", type=int, metavar="J", help="keep one wavelet scale, in place of a Butterworth filter")
    threshold = "; inf for none (default: the strategy's)"
    add("--fd-threshold", type=float, metavar="MM", help="censor above this framewise displacement" + threshold)
    add("--fd-thresh", "-f", dest="fd_threshold", type=limit_or_none, metavar="MM")
    add("--dvars-threshold", type=float, metavar="X", help="censor above this standardised DVARS" + threshold)
    add(
        "--head-radius",
        type=float,
        metavar="MM",
        help="recompute framewise displacement for a head of this radius (default: the table's own displacement, or "
        "else 50)",
    )
    add(
        "--motion-filter",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="remove this band of breathing, in breaths a minute, from the motion parameters",
    )
    add(
        "--dummy-scans",
        type=auto_or_number,
        default=_DEFAULTS.dummy_scans,
        metavar="{auto,N}",
        help="first volumes to drop (default: auto, those flagged as not in steady state)",
    )
    add(
        "--min-time",
        type=float,
        default=_DEFAULTS.min_time,
        metavar="SECONDS",
        help="exclude a run with less time kept (default: 0)",
    )
    add(
        "--max-time", type=float, metavar="SECONDS", help="use only the first so many seconds that are kept of each run"
    )


def _add_output_options(add: Add) -> None:
    add(
        "--durations",
        type=float,
        **_SEVERAL,
        metavar="SECONDS",
        help="also estimate the first so many seconds of each run, for a curve of reliability against scan length",
    )
    add("--save-uncertainty", **_SWITCH, help="also write each edge's standard error and p-value")
    add("--threshold", metavar="RULE", help="also write binary networks, by density=X, fdr=Q or r=R")
    add(
        "--save-distributions",
        **_SWITCH,
        help="also write cluster time series, and the SD and quartiles of each edge's cluster-level correlations",
    )


def _add_group_options(add: Add) -> None:
    add(
        "--max-fd",
        type=float,
        metavar="MM",
        help="leave out runs whose mean framewise displacement is higher; the limit lasts until a call gives another, "
        "and inf lifts it (default: 0.5 for runs that were not censored by motion)",
    )
    add(
        "--exclude",
        type=path,
        metavar="FILE",
        help="leave out the runs in this table of participant_id and, optionally, session, task and run, or those "
        "rated bad in HALFpipe's exclude.json; they stay out until a call gives another file, and an empty file "
        "lifts them",
    )
    add(
        "--compare",
        type=path,
        **_SEVERAL,
        metavar="DIR",
        help="compare with these output folders of the same runs under other settings",
    )
    add(
        "--group-by", **_SEVERAL, metavar="COLUMN", help="also measure within each level of these columns, such as site"
    )
    add(
        "--phenotypes",
        type=path,
        metavar="FILE",
        help="the table with those columns (default: BIDS_DIR/participants.tsv); --save-edges copies all the columns "
        "of a table that is named here",
    )
    add("--save-sessions", **_SWITCH, help="also write each session's matrix")
    add(
        "--save-edges",
        **_SWITCH,
        help="also write tables for statistics: every edge and each network's mean, by participant and session",
    )
    add("--random-seed", type=at_least(0), default=0, metavar="N", help="seeds the permutations of QC-FC (default: 0)")


def _add_execution_options(add: Add) -> None:
    allowed = " (default: what the process is allowed)"
    add(
        "--nprocs",
        "--n-cpus",
        "--nthreads",
        type=at_least(1),
        metavar="N",
        help="the cores to use" + allowed,
    )
    add(
        "--omp-nthreads",
        type=at_least(1),
        metavar="N",
        help="the most threads for one run (default: all that are free)",
    )
    add("--mem-mb", "--mem", type=megabytes, metavar="MB", help="the memory to stay within" + allowed)
    add("--mem-gb", dest="mem_mb", type=gigabytes, metavar="GB")
    add("--scheduler", metavar="ADDRESS", help="send runs to this Dask scheduler")
    add("--overwrite", **_SWITCH, help="recompute the selected runs; other settings need every result to be selected")
    add("--no-reports", **_SWITCH, help="write no HTML reports")
    add("--verbose", "-v", action="count", default=0, help="tell of each run, and show where an error arose")


def _add_idle_options(add: Add) -> None:
    add("--skip-bids-validation", "--skip-bids-validator", **_SWITCH, help="only the files that are read are checked")
    add("--notrack", **_SWITCH, help="nothing is ever sent anywhere")
    add("--work-dir", "-w", metavar="DIR", help="no working files are written")


def path(text: str) -> Path:
    # Absolute for workers elsewhere, but not resolved: in a DataLad tree the links carry the names.
    return Path(os.path.expanduser(text)).absolute()  # noqa: PTH111


def dataset(text: str) -> str:
    """DIR or NAME=DIR, with the folder made absolute."""
    name, _, folder = text.partition("=")
    if folder and not path(text).exists():
        return f"{name}={path(folder)}"
    return str(path(text))


def auto_or_number(text: str) -> str | int:
    if text == "auto":
        return text
    try:
        return int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be auto or a number, not {text!r}") from None


def cut_height(text: str) -> CutHeight:
    """A number, or else the text, which the settings judge."""
    try:
        return float(text)
    except ValueError:
        return text


def at_least(least: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"must be a whole number, {least} or more, not {text!r}")
        return int(text)

    return convert


def megabytes(text: str) -> int:
    """A number of megabytes or, as fMRIPrep and Slurm take it, a size such as 8G."""
    size = re.fullmatch(r"(\d+)([MGT]?)B?", text.upper())
    if not size or not int(size[1]):
        raise argparse.ArgumentTypeError(f"must be a whole number, 1 or more, or a size such as 8G, not {text!r}")
    return int(size[1]) * _MEGABYTES[size[2]]


def gigabytes(text: str) -> int:
    if text.isdecimal():
        text += "G"
    return megabytes(text)


def limit_or_none(text: str) -> float:
    """A threshold as XCP-D takes it, for which 0 or less means none."""
    try:
        limit = float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be a number, or 0 for no censoring, not {text!r}") from None
    return math.inf if limit <= 0 else limit


GROUPS = {
    "usual options": _add_usual_options,
    "choosing runs": _add_run_options,
    "regions and clusters": _add_region_options,
    "denoising": _add_denoising_options,
    "optional outputs, which can be added to a finished folder": _add_output_options,
    "group level": _add_group_options,
    "execution": _add_execution_options,
    "accepted for the sake of job scripts, and without effect": _add_idle_options,
}
