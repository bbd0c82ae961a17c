"""A run's figures cell by cell, from its users' log."""

import pandas as pd

from mmcell.channel.layout import Layout
from mmcell.results.merit import after_warmup
from mmcell.results.result import Result
from mmcell.results.tables import number


def network_cells(result: Result) -> pd.DataFrame:
    """A row of text for each cell. A logging interval counts for the cell that the user has at its end."""
    scenario = result.scenario
    cells = Layout.of(scenario.cell, scenario.network).cells
    log = result.users.sort_values("time_s", kind="stable")
    before = log.groupby(["scheme", "user"]).cell.shift()
    log = log.assign(mbit=log.net_mbps * log.duration_s, handovers=before.notna() & (before != log.cell))
    log = after_warmup(scenario, log)
    span_s = (log.time_s + log.duration_s).max() - (scenario.output.warmup_s or 0.0)

    def total(scheme: str, column: str) -> pd.Series:
        return log[log.scheme == scheme].groupby("cell")[column].sum().reindex(range(len(cells)), fill_value=0)

    first = scenario.schemes[0]  # users attach alike under every scheme
    table = {
        "Cell": range(len(cells)),
        "Place (m)": [", ".join(f"{round(value, 1) + 0.0:g}" for value in cell.position_m) for cell in cells],
        "Boresight (°)": [f"{cell.boresight_deg:.0f}" for cell in cells],
        "Mean users": (total(first, "duration_s") / span_s).map(number),
        "Handovers": total(first, "handovers"),
    }
    rates = pd.DataFrame({scheme: (total(scheme, "mbit") / span_s).map(number) for scheme in scenario.schemes})
    return pd.concat([pd.DataFrame(table), rates], axis=1)
