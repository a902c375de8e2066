"""What was repaired, withheld and accepted, with the counts that the terminal, the reports and the methods give."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from msgspec import Struct

from bids_clustcorr._consequences import all_causes
from bids_clustcorr._findings import DECLARED, REPAIR, WITHHOLD_PART, Finding
from bids_clustcorr._outputs.records import Record, faulty_volumes
from bids_clustcorr._wording import counted, option

REPAIRED = "repaired"
WITHHELD = "withheld"
WITHHELD_IN_PART = "withheld in part"
ACCEPTED = "accepted"
INSISTED_ON = "accepted with --space"


class Case(Struct, frozen=True, order=True):
    """One finding of one result that has had its consequence, or was accepted."""

    verdict: str
    cause: str
    run: str
    atlas: str
    volumes: tuple[int, ...]
    regions: tuple[str, ...]
    n_voxels: int


@dataclass(frozen=True)
class Treatment:
    """All the cases of one cause with one verdict. A run and its volumes count once, however many atlases it has."""

    verdict: str
    cause: str
    n_runs: int
    n_volumes: int
    n_regions: int  # summed over the results, as the voxels are
    n_voxels: int

    @property
    def extent(self) -> str:
        """Such as "2 runs (5 volumes)"."""
        counts = {"volume": self.n_volumes, "region": self.n_regions, "voxel": self.n_voxels}
        details = ", ".join(counted(number, noun) for noun, number in counts.items() if number)
        runs = counted(self.n_runs, "run")
        return f"{runs} ({details})" if details else runs

    def __str__(self) -> str:
        return f"{self.verdict.capitalize()}: {self.extent} [{self.cause}]."

    @property
    def explained(self) -> str:
        """For a reader who has not seen the warnings."""
        return f"{self} {self._found_and_done}".rstrip()

    @property
    def sentences(self) -> str:
        """For the methods text."""
        if not self._found_and_done:
            return str(self)
        return f"The check {self.cause} found the following in {self.extent}. {self._found_and_done}"

    @property
    def _found_and_done(self) -> str:
        cause = DECLARED.get(self.cause) or all_causes().get(self.cause)  # which imports every check
        if cause is None:  # a later release's
            return ""
        done = cause.action
        if self.verdict == ACCEPTED:
            done = f"The data were used as they are ({option('accept', self.cause)})."
        elif self.verdict == INSISTED_ON:
            done = "The atlas was used all the same, since --space named the runs' space."
        elif self.verdict == WITHHELD:
            done = "Such runs were left out."
        return f"{cause.meaning} {done}".rstrip()


def cases_in(records: Iterable[Record]) -> frozenset[Case]:
    """Those of records that `judged_today` has seen. A run that does not count has only its reason."""
    cases = set()
    for record in records:
        for finding in [record.reason] if record.reason else record.warnings:
            if finding.acts or finding.is_accepted:
                cases.add(_case(record, finding))
    return frozenset(cases)


def _case(record: Record, finding: Finding) -> Case:
    verdict = {REPAIR: REPAIRED, WITHHOLD_PART: WITHHELD_IN_PART}.get(finding.consequence, WITHHELD)
    if record.reason:
        verdict = WITHHELD
    elif finding.values.get("insisted"):
        verdict = INSISTED_ON
    elif finding.is_accepted:
        verdict = ACCEPTED
    return Case(
        verdict,
        finding.cause,
        record.paths.run_name,
        record.entities["atlas"],
        volumes=faulty_volumes(finding),
        regions=tuple(map(str, finding.values.get("regions", ()))),
        n_voxels=finding.values.get("n_voxels", 0),
    )


def treatments_of(cases: Iterable[Case]) -> list[Treatment]:
    kinds = defaultdict(list)
    for case in sorted(cases):
        kinds[case.verdict, case.cause].append(case)
    return [
        Treatment(
            verdict,
            cause,
            n_runs=len({case.run for case in of_kind}),
            n_volumes=len({(case.run, volume) for case in of_kind for volume in case.volumes}),
            n_regions=len({(case.run, case.atlas, region) for case in of_kind for region in case.regions}),
            n_voxels=sum(case.n_voxels for case in of_kind),
        )
        for (verdict, cause), of_kind in kinds.items()
    ]
