"""Trees of empty files, for all that is decided from names."""

import json

from bids_clustcorr._datasets.discovery import find_runs
from bids_clustcorr._entities import Selection


def plant(root, *paths):
    """A path that ends in a slash is an empty folder."""
    root.mkdir(parents=True, exist_ok=True)
    for path in paths:
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        (root / path).mkdir() if path.endswith("/") else (root / path).touch()
    return root


def found(root, query=None, **selection):
    if query is not None:
        selection["filter_file"] = root / "filter.json"
        selection["filter_file"].write_text(json.dumps({"bold": query}))
    return find_runs(root, Selection(**selection))


def assert_warns(run, expected):
    """The run has one warning, which tells this; or, with nothing expected, none."""
    assert [expected and expected in str(warning) for warning in run.warnings] == ([True] if expected else []), (
        run.warnings
    )
