"""Each curve of a calibration, over the range that 3GPP's companies reported."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from mmcell.results.plots.style import GREY, PALE
from mmcell.storage.spreadsheet import writing

BLUE = "#0072b2"
CONFIGURATIONS = {"large_scale": "Large scale", "config_1": "Configuration 1", "config_2": "Configuration 2"}
IMT2020_CASES = {"12_TRxP": "Indoor, 30 GHz", "macro": "Dense Urban, 30 GHz", "12_TRxP_model_A": "Indoor, 4 GHz"}
AXIS_LABELS = {
    "coupling_gain_db": "Coupling gain (dB)",
    "sir_db": "SIR (dB)",
    "sinr_db": "SINR (dB)",
    "ds_ns": "Delay spread (ns)",
    "asd_deg": "Azimuth spread of departure (°)",
    "zsd_deg": "Zenith spread of departure (°)",
    "asa_deg": "Azimuth spread of arrival (°)",
    "zsa_deg": "Zenith spread of arrival (°)",
    "largest_eigenvalue_db": "Largest eigenvalue (dB)",
    "smallest_eigenvalue_db": "Smallest eigenvalue (dB)",
    "eigenvalue_ratio_db": "Ratio of the eigenvalues (dB)",
}
CREDIT = "Reference: 3GPP R1-165974 and R1-165975, as transcribed by HandoverLab, ns-3 and QuaDRiGa"
IMT2020_CREDIT = "Reference: 3GPP RP-180524, as transcribed by NR_DL_SLS"


def write_figure(compared: pd.DataFrame, path: Path) -> None:
    """One panel for each curve of one scenario, from rows that hold mmcell's values beside the companies'."""
    is_imt2020 = compared.configuration.iloc[0] in IMT2020_CASES
    figure = Figure(figsize=(9 if is_imt2020 else 13, 8), layout="constrained")
    panels = figure.subplots(3, 2 if is_imt2020 else 5, sharey=True)
    curves = compared.groupby(["configuration", "metric"], sort=False)
    for ax, ((configuration, metric), curve) in zip(panels.flat, curves, strict=True):
        if curve["min"].notna().all():
            ax.fill_betweenx(curve.percentile, curve["min"], curve["max"], color=PALE, label="The companies' range")
        if len(known := curve.dropna(subset="mean")):
            ax.plot(
                known["mean"],
                known.percentile,
                "--" if len(known) == len(curve) else "o",
                color=GREY,
                label="Their mean",
            )
        ax.plot(curve.value, curve.percentile, color=BLUE, label="mmcell")
        ax.set(xlabel=AXIS_LABELS[metric], ylim=(0, 100))
        ax.set_title((CONFIGURATIONS | IMT2020_CASES)[configuration], fontsize="medium")
        ax.grid(alpha=0.3)
    for ax in panels[:, 0]:
        ax.set_ylabel("Users below (%)")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="upper right", ncols=3, frameon=False)
    title = f"TR 38.901 {compared.scenario.iloc[0]} at {compared.carrier_ghz.iloc[0]:g} GHz"
    figure.suptitle("IMT-2020" if is_imt2020 else title, x=0.1 if is_imt2020 else 0.5)
    if compared["mean"].notna().any():
        figure.supxlabel(IMT2020_CREDIT if is_imt2020 else CREDIT, fontsize="small", color=GREY)
    with writing(path) as stream:
        figure.savefig(stream, format="png", dpi=100)
