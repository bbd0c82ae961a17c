"""Readers of outside files, each giving one path table or one set of walks."""

from mmcell.formats._columns import POLARIZATION
from mmcell.formats._detect import read_paths, read_walks
from mmcell.formats._parcel import SUFFIX as PARCEL_SUFFIX
from mmcell.formats._parcel import pack
from mmcell.formats.paths import PathTable
from mmcell.formats.walks import WalkTable

__all__ = ["PARCEL_SUFFIX", "POLARIZATION", "PathTable", "WalkTable", "pack", "read_paths", "read_walks"]
