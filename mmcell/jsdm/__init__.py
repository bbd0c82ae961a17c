"""The mathematics of Joint Spatial Division and Multiplexing, as pure functions on arrays.

The symbols are the paper's. `R` is a covariance, `D` the spacing in wavelengths, and `f = -D sin θ` the angular
frequency. A cluster has the centre `θ_c`, the half-width `Δ_c` and the power `p_c`. User `k` has the angular spectrum
`ξ_k`, which is above 0 on the set `W_k`; `f_k(X)` is its power in a set `X`, and `|X|` is that set's width.
"""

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
