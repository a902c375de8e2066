"""The one path from an opened run to a connectome and its findings, for the command and the transformer alike.

1. `prepare_run` decides the denoising and reads the mask, and `mask_atlas` places an atlas. Neither reads a signal.
2. `read_run` reads the signals once for all atlases. It repairs the design, and reads again, until they are sound.
3. `make_connectome` estimates with one atlas, and checks the values. Every finding about a result passes through it.
"""

from bids_clustcorr._connectome.estimating import Connectome, RegionEstimate, estimate_connectome, make_connectome
from bids_clustcorr._connectome.memory import Footprint, footprint, image_bytes
from bids_clustcorr._connectome.placing import MaskedAtlas, PreparedRun, mask_atlas, points_of, prepare_run
from bids_clustcorr._connectome.reading import RunVoxels, read_run

__all__ = [
    "Connectome",
    "Footprint",
    "MaskedAtlas",
    "PreparedRun",
    "RegionEstimate",
    "RunVoxels",
    "estimate_connectome",
    "footprint",
    "image_bytes",
    "make_connectome",
    "mask_atlas",
    "points_of",
    "prepare_run",
    "read_run",
]
