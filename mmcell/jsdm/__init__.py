"""The mathematics of Joint Spatial Division and Multiplexing, as pure functions on arrays."""

from mmcell.jsdm.diagonalization import block_diagonalize
from mmcell.jsdm.selection import conflict_graph, select
from mmcell.jsdm.spectra import cluster_spectrum, flat_spectrum, path_spectrum

__all__ = ["block_diagonalize", "cluster_spectrum", "conflict_graph", "flat_spectrum", "path_spectrum", "select"]
