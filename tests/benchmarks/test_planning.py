import pandas as pd
import pytest

from benchmarks.planning import projection


def test_the_first_half_of_each_hcp_run_projects_the_whole_runs_icc(real_data):
    files = sorted((real_data / "hcp-dk68").rglob("*_timeseries.tsv*"))
    iccs = projection([pd.read_csv(file, sep="\t").to_numpy() for file in files], 2)
    assert len(files) == 70
    assert iccs["longer_runs"] == pytest.approx(iccs["measured"], abs=0.04)
    assert iccs["pilot"] + 0.04 < iccs["measured"] < iccs["more_runs"]
