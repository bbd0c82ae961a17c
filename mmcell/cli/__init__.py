"""The command line."""

from mmcell.cli.commands import main

__all__ = ["main"]
