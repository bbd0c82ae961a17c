"""Pictures of runs, sweeps and beams.

Each function draws on `ax`, or on a new figure without one, and returns the axes; `walk_animation` returns its
animation. None changes Matplotlib's settings.
"""

from mmcell.results.plots.beams import beam_patterns, conflict_graph, spectra
from mmcell.results.plots.curves import backlog, delay_distribution, rate_distribution, throughput
from mmcell.results.plots.frontier import frontier
from mmcell.results.plots.maps import cell_map, walk_animation
from mmcell.results.plots.runs import feedback_costs, gross_and_net, losses, symbol_costs
from mmcell.results.plots.style import SCHEME_COLORS
from mmcell.results.plots.sweeps import merit, winners

__all__ = [
    "SCHEME_COLORS",
    "backlog",
    "beam_patterns",
    "cell_map",
    "conflict_graph",
    "delay_distribution",
    "feedback_costs",
    "frontier",
    "gross_and_net",
    "losses",
    "merit",
    "rate_distribution",
    "spectra",
    "symbol_costs",
    "throughput",
    "walk_animation",
    "winners",
]
