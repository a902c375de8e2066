import shutil
import subprocess

import nibabel as nb
import numpy as np
import pytest
from nibabel.cifti2 import BrainModelAxis
from numpy.testing import assert_allclose

from bids_clustcorr import ClusteredConnectivity, estimate
from bids_clustcorr._errors import DataError
from bids_clustcorr._io.images import load_image
from tests.cifti import DTSERIES, GRID, GRID_LABELS, save_series, surface
from tests.studies import AFFINE, command, expected, only, read

FSLR = "atlases/tpl-fsLR_atlas-Schaefer2018v0143_den-32k_desc-100Parcels17Networks_dseg.dlabel.nii"


def test_a_dlabel_is_matched_by_structure_and_vertex_or_voxel(study, dlabel):
    signals = save_series(study.path(DTSERIES))
    data = study.add(space="space-X")
    study.run("--atlas", dlabel, study.atlas, "--space", "X", "--dummy-scans", 2, reports=True).expect(0, "2 done")
    result = estimate(signals[2:], GRID_LABELS)
    study.assert_gives(result, "atlas-mixed")
    study.assert_gives(expected(data[..., 2:]), "atlas-test")
    regions = study.read("*mixed*regions.tsv")
    assert regions.name.tolist() == ["parcel1", "parcel2", "parcel3", "parcel7"]
    assert regions.coverage.tolist() == [0.75, 1, 1, 1]
    clusters = nb.load(only(study.out, "*desc-clusters_dseg.dlabel.nii"))
    assert clusters.header.get_axis(1) == GRID and (clusters.get_fdata()[0] == result.clusters).all()
    measure = ClusteredConnectivity(dlabel, dummy_scans=2)
    assert_allclose(measure.fit_transform([study.path(DTSERIES)])[0], result.clustered, atol=1e-9)


@pytest.mark.skipif(not shutil.which("wb_command"), reason="Connectome Workbench is not installed")
def test_workbench_opens_the_clusters(study, dlabel, tmp_path):
    save_series(study.path(DTSERIES), n_volumes=90)
    study.run("--atlas", dlabel).expect(0)
    exported = tmp_path / "labels.txt"
    subprocess.run(
        ["wb_command", "-cifti-label-export-table", only(study.out, "*.dlabel.nii"), "1", exported], check=True
    )
    assert exported.read_text().splitlines()[::2] == study.read("*clusters_dseg.tsv").name.tolist()


def test_the_kind_of_atlas_must_be_the_kind_of_run(study, dlabel):
    save_series(study.path(DTSERIES))
    study.run().expect(18, "CIFTI")
    study.run("--atlas", shutil.copy(study.path(DTSERIES), dlabel.with_name("x.dlabel.nii"))).expect(
        65, "x.dlabel.nii", "dense label"
    )
    study.path(DTSERIES).write_bytes(study.path(DTSERIES).read_bytes().replace(b"<BrainModel ", b"<BrainModl  "))
    study.run("--atlas", dlabel).expect(65, "dtseries.nii", "malformed")


def test_real_cifti_equals_estimate_on_the_same_vertices(real_data, tmp_path):
    atlas, source = only(real_data / "atlases", "*fsaverage5*.dlabel.nii"), real_data / "lemon-cifti"
    options = ["--denoise", "none", "--no-reports"]
    command(source, tmp_path, "participant", "--atlas", real_data / FSLR, *options).expect(65, "32,492", "10,242")
    command(source, tmp_path, "participant", "--atlas", atlas, *options).expect(0)
    image = nb.load(only(source, "*.dtseries.nii"))
    axis = image.header.get_axis(1)
    labels = nb.load(atlas).get_fdata()[0, axis.vertex + 10242 * (axis.name == "CIFTI_STRUCTURE_CORTEX_RIGHT")]
    result = estimate(image.get_fdata(), labels)
    for estimator in ("clustered", "regional", "voxelwise"):
        assert_allclose(
            read(only(tmp_path, f"*{estimator}_relmat.tsv"), index_col=0), getattr(result, estimator), atol=1e-6
        )


def test_the_real_fslr_atlas_on_91282_grayordinates(real_data, study):
    rng = np.random.default_rng(0)
    left, right = (np.sort(rng.choice(32492, n, replace=False)) for n in (29696, 29716))
    voxels = BrainModelAxis.from_mask(np.arange(32**3).reshape(32, 32, 32) < 31870, "brain_stem", AFFINE)
    grid = surface("left", left, 32492) + surface("right", right, 32492) + voxels
    signals = save_series(study.path(DTSERIES), grid, n_volumes=40)
    study.run("--atlas", real_data / FSLR, "--min-time", 20).expect(0)
    stored = np.frombuffer((real_data / FSLR).read_bytes()[-4 * 64984 :], "<f4")  # nibabel cannot load this file
    assert signals.shape[1] == 91282
    study.assert_gives(estimate(signals[:, :59412], stored[np.concatenate([left, 32492 + right])]), atol=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'SurfaceNumberOfVertices="40"', b" " * 28, "vertices that its mesh lacks"),
        (b'SurfaceNumberOfVertices="40"', b'SurfaceNumberOfVertices="30"', "vertices that its mesh lacks"),
        (b">5 6 7 ", b">5 5 7 ", "each of its grayordinates once"),
        (b'IndexOffset="35"', b'IndexOffset="34"', "overlap or leave gaps"),
        (b'IndexCount="24"', b'IndexCount="99"', "THALAMUS_LEFT"),
    ],
)
def test_structures_that_do_not_describe_the_values_are_refused(tmp_path, old, new, message):
    save_series(path := tmp_path / DTSERIES)
    path.write_bytes(path.read_bytes().replace(old, new))
    with pytest.raises(DataError, match=message):
        load_image(path)
