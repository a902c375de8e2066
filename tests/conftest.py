import os
from pathlib import Path

import pytest
from hypothesis import settings

from tests.cifti import save_dlabel
from tests.studies import Study

settings.register_profile("quick", derandomize=True, database=None, deadline=None, max_examples=30)
settings.register_profile("fuzz", derandomize=False, database=None, deadline=None, max_examples=1500, print_blob=True)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def without_waiting_for_the_disk():
    """No test cuts the power. Those that need syncing to fail replace it themselves."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda descriptor: None)
        yield


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("BIDS_CLUSTCORR_TEST_DATA")
    if not folder:
        pytest.skip("BIDS_CLUSTCORR_TEST_DATA is not set, so there is no real data")
    return Path(folder).absolute()


@pytest.fixture
def study(tmp_path):
    return Study(tmp_path)


@pytest.fixture
def dlabel(tmp_path):
    return save_dlabel(tmp_path)
