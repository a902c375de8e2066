"""The arguments by which a user chooses a sample and an estimator, and the errors that list the choices."""

from collections.abc import Collection, Iterable

from bids_clustcorr._errors import UsageError
from bids_clustcorr._settings import ESTIMATORS
from bids_clustcorr._study.samples import Sample
from bids_clustcorr._wording import joined, listing, natural_order

KEYS = ("atlas", "task", "space")


def quoted(choices: Iterable[str]) -> str:
    return listing(map(repr, choices), 50)


def check_choice(argument: str, value: object, choices: Collection[str]) -> None:
    if value not in choices:
        raise UsageError(f"{argument} must be one of {quoted(choices)}, not {value!r:.80}.")


def check_estimator(sample: Sample, estimator: str) -> None:
    check_choice("estimator", estimator, ESTIMATORS)
    if estimator not in sample.estimators:
        raise UsageError(
            f"These results are of regional time series, and {estimator} needs the images.",
            "Ask for estimator='regional'.",
        )


def label_of(sample: Sample, key: str) -> str:
    return sample.entities.get(key, "native" if key == "space" else "n/a")


def matching_samples(samples: list[Sample], atlas: str | None, task: str | None, space: str | None) -> list[Sample]:
    """The samples of an atlas, a task and a space, where None takes any."""
    asked = []
    for key, value in zip(KEYS, (atlas, task, space), strict=True):
        if value is None:
            continue
        label = str(value)
        asked.append(f"{key}={label!r}")
        labels = _labels(samples, key)
        if label not in labels:
            raise UsageError(f"No result that counts has {joined(asked)}.", f"Choose the {key} from {quoted(labels)}.")
        samples = [sample for sample in samples if label_of(sample, key) == label]
    return samples


def only_sample(samples: list[Sample]) -> Sample:
    """Refuse several samples, since atlases, tasks and spaces are never mixed."""
    if len(samples) == 1:
        return samples[0]
    open_keys = [key for key in KEYS if len(_labels(samples, key)) > 1]
    choices = "; ".join(f"{key}= one of {quoted(_labels(samples, key))}" for key in open_keys)
    raise UsageError(f"The folder has more than one {joined(open_keys)}.", f"Choose, with {choices}.")


def _labels(samples: list[Sample], key: str) -> list[str]:
    return sorted({label_of(sample, key) for sample in samples}, key=natural_order)
