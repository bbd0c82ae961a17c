"""The mathematics of Joint Spatial Division and Multiplexing, as pure functions on arrays."""

from mmcell.jsdm.covariances import cluster_covariance, draw_channels, path_covariance
from mmcell.jsdm.diagonalization import block_diagonalize
from mmcell.jsdm.grouping import group_users
from mmcell.jsdm.leakage import slnr_prebeamformers
from mmcell.jsdm.precoding import multiplexing, orthogonalization, zero_forcing
from mmcell.jsdm.selection import conflict_graph, select
from mmcell.jsdm.spectra import cluster_spectrum, flat_spectrum, path_spectrum

__all__ = [
    "block_diagonalize",
    "cluster_covariance",
    "cluster_spectrum",
    "conflict_graph",
    "draw_channels",
    "flat_spectrum",
    "group_users",
    "multiplexing",
    "orthogonalization",
    "path_covariance",
    "path_spectrum",
    "select",
    "slnr_prebeamformers",
    "zero_forcing",
]
