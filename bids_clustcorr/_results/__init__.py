"""`read_results`: an output folder as arrays and DataFrames."""

from bids_clustcorr._results.results import Results, read_results

__all__ = ["Results", "read_results"]
