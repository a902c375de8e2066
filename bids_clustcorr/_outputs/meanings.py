"""What the estimators and the columns of a run's tables mean, in the words of their sidecars."""

from collections.abc import Mapping

ESTIMATOR_MEANINGS = {
    "clustered": "The mean correlation between the average signals of two regions' Ward clusters.",
    "regional": "The correlation between the average signals of two regions.",
    "voxelwise": "The mean correlation between the voxels of two regions.",
}
REGION_COLUMNS = {
    "index": "The region's label value in the atlas.",
    "name": "The region's name.",
    "n_voxels": "Its usable voxels (or grayordinates): in the mask, finite and not constant.",
    "coverage": "The share of the region that is usable. Parts outside the field of view count against it.",
    "n_clusters": "Its Ward clusters; 0 if the region is n/a.",
    "cut_height": "Where its tree was cut, on the scale of √(2 − 2r).",
    "intra_region_r": "The mean correlation between two different voxels of the region.",
    "intra_cluster_r": "The same within each cluster of two voxels or more, averaged over these clusters.",
    "network": "The network that it belongs to, from the atlas's table or from its name.",
    "hemisphere": "L or R; n/a if it is in both, or if that is not known.",
    "x": "The x coordinate of its centroid in the atlas, in mm.",
    "y": "The y coordinate of its centroid in the atlas, in mm.",
    "z": "The z coordinate of its centroid in the atlas, in mm.",
    "neighbour_r": "The mean correlation between its voxels that share a face; n/a where there is no grid of voxels.",
}
SERIES_COLUMNS = ("index", "name", "coverage", "network", "hemisphere")  # those that need no voxels

CLUSTER_COLUMNS = {
    "index": "The cluster's value in the image.",
    "name": "Its region's name, and its number within the region.",
    "region_index": "Its region's label value in the atlas.",
    "region_name": "Its region's name.",
    "n_voxels": "Its voxels (or grayordinates).",
}


def described(columns: Mapping[str, str]) -> dict[str, dict[str, str]]:
    """Columns as a BIDS sidecar describes them."""
    return {column: {"Description": meaning} for column, meaning in columns.items()}
