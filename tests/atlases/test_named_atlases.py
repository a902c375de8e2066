import functools
import http.server
import socket
import threading
import zipfile
from importlib.resources import files

import platformdirs
import pytest
from platformdirs.macos import MacOS
from platformdirs.unix import Unix

from bids_clustcorr._atlases import catalogue as templateflow
from tests.studies import LABELS, command, contents, expected, only, read, save

SPACE = "MNI152NLin2009cAsym"
IMAGE = f"tpl-{SPACE}/tpl-{SPACE}_res-01_atlas-Schaefer2018_desc-100Parcels7Networks_dseg.nii.gz"


@pytest.fixture
def archive(tmp_path, monkeypatch):
    """A folder that a server on loopback offers in the place of TemplateFlow's archive."""
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "imported"))  # importing writes a skeleton there
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    from templateflow import client

    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "home"))
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "archive")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        local = functools.partial(client.TemplateFlowClient, s3_root=f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setattr(client, "TemplateFlowClient", local)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield tmp_path / "archive"
        server.shutdown()


def test_an_atlas_on_disk_needs_no_network_and_no_writing(real_data, tmp_path, monkeypatch):
    home = real_data / "templateflow"
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(home))
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: pytest.fail("The network was used."))
    before = contents(home)
    command(real_data / "lemon", tmp_path, "participant", "--denoise", "motion", "--no-reports").expect(0)
    matrix = read(only(tmp_path, "*space-MNI152NLin6Asym_atlas-Schaefer200_stat-clustered_relmat.tsv"), index_col=0)
    assert matrix.shape == (200, 200) and matrix.index[0] == "7Networks_LH_Vis_1"
    assert contents(home) == before


def test_a_missing_atlas_is_downloaded_once(study, archive, tmp_path):
    data = study.add(space=f"space-{SPACE}")
    served = save(archive / IMAGE, LABELS)
    placeholder = tmp_path / "home" / IMAGE
    placeholder.parent.mkdir(parents=True)
    placeholder.touch()
    study.run("--atlas", "Schaefer100").expect(0)
    study.assert_gives(expected(data))
    assert study.matrix().index[0] == "7Networks_LH_Vis_1" and len(list(placeholder.parent.iterdir())) == 2
    served.unlink()
    study.run("--atlas", "Schaefer100").expect(0, "1 skipped")


def test_a_failed_download_says_how_to_fetch_ahead(study, archive):
    study.add(space=f"space-{SPACE}")
    study.run("--atlas", "Schaefer100").expect(66, "TEMPLATEFLOW_HOME", "desc='100Parcels7Networks'")
    assert not study.out.exists()


def keep(study, home, space=SPACE, parcels=100):
    image = save(home / IMAGE.replace(SPACE, space).replace("100P", f"{parcels}P"), LABELS)
    image.with_name(image.name.replace("_res-01", "").replace(".nii.gz", ".tsv")).write_bytes(study.table.read_bytes())


@pytest.mark.parametrize(
    ("system", "cache"), [(Unix, "xdg"), (MacOS, "Library/Caches"), (Unix, ".cache"), (MacOS, ".cache")]
)
def test_the_default_home_is_templateflows(study, tmp_path, monkeypatch, system, cache):
    monkeypatch.delenv("TEMPLATEFLOW_HOME", raising=False)
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    if system is Unix:
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "xdg"))
    monkeypatch.setattr(platformdirs, "PlatformDirs", system)
    monkeypatch.setattr(templateflow, "_download", lambda *_: pytest.fail("A download was tried."))
    keep(study, tmp_path / cache / "templateflow")
    data = study.add(space=f"space-{SPACE}")
    study.run("--atlas", "Schaefer100").expect(0)
    study.assert_gives(expected(data))


@pytest.mark.parametrize("parcels", [700, 900])
def test_what_templateflow_lacks_may_be_put_in_its_folder(study, archive, tmp_path, parcels):
    data = study.add(space=f"space-{SPACE}")
    keep(study, tmp_path / "home", parcels=parcels)
    study.run("--atlas", f"Schaefer{parcels}").expect(0)
    study.assert_gives(expected(data))


def test_the_available_names_are_those_in_templateflows_own_index(archive):
    (index,) = (path for path in files("templateflow.conf").iterdir() if path.name.endswith(".zip"))
    with zipfile.ZipFile(index) as skeleton:
        listed = skeleton.namelist()
    for space in templateflow.SPACES:
        image = IMAGE.replace(SPACE, space)
        there = [n for n in range(100, 1001, 100) if image.replace("100P", f"{n}P") in listed]
        assert tuple(there) == templateflow.SIZES


def test_a_named_atlas_follows_the_runs_spelling(study, archive, tmp_path):
    keep(study, tmp_path / "home", "MNI152NLin6Asym")
    data = study.add(space="space-MNI152NLin6ASym")
    study.run("--atlas", "Schaefer100").expect(0)
    study.assert_gives(expected(data))
    assert study.sidecar()["Warnings"] == []
