"""The drawings behind `mmcell.plot` and the reports."""
