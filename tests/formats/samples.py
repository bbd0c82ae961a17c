"""One tiny channel, written out in every format, and a few walks.

Three receivers have two paths, none and one. Every quantity has a value of its own, so a swapped column shows.
"""

import csv
import io
import json
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import scipy.io

FILES = Path(__file__).with_name("files")
NAN = np.nan
BS_M = (0.5, -1.5, 10.0)
PLACES = np.array([[30.5, 4.0, 1.5], [-8.0, 12.25, 1.5], [6.0, -40.5, 2.0]])
PATHS = {
    "gain_db": [[-90.5, -104.25], [NAN, NAN], [-97.75, NAN]],
    "delay_s": [[1.1e-7, 2.5e-7], [NAN, NAN], [1.4e-7, NAN]],
    "aod_az_deg": [[10.5, -45.0], [NAN, NAN], [-82.0, NAN]],
    "aod_zen_deg": [[105.0, 96.5], [NAN, NAN], [101.0, NAN]],
    "aoa_az_deg": [[-169.5, 60.0], [NAN, NAN], [98.0, NAN]],
    "aoa_zen_deg": [[75.0, 83.5], [NAN, NAN], [79.0, NAN]],
    "phase_rad": np.radians([[30.0, -120.0], [NAN, NAN], [90.0, NAN]]),
}
PATHS = {name: np.array(values) for name, values in PATHS.items()}
RECEIVER, PATH = [0, 0, 1, 2], [0, 1, 0, 0]
ROWS = pd.DataFrame(
    dict(zip(("x_m", "y_m", "z_m"), PLACES[RECEIVER].T, strict=True))
    | {name: values[RECEIVER, PATH] for name, values in PATHS.items()}
)

TABLE = """\
user,time_s,x_m,y_m,gain_db,delay_s,aod_az_deg,carrier_ghz
Zoë,0.0,30.5,4.0,-90.5,1.1e-07,10.5,28.5
Zoë,0.0,30.5,4.0,-104.25,2.5e-07,-45.0,28.5
Zoë,0.5,31.0,4.0,,,,28.5
ue2,0.0,6.0,-40.5,-97.75,1.4e-07,-82.0,28.5
"""

INSITE_PATHS = """\
# Receiver set: kerb
3
1 2
-90.3 1.2e-07 3e-08
1 0 -90.5 30 1.1e-07 75 -169.5 105 10.5
Tx-Rx
0.5 -1.5 10
30.5 4 1.5
2 1 -104.25 -120 0.25E-06 83.5 60 96.5 -45
Tx-R-Rx
0.5 -1.5 10
40 -41 4
30.5 4 1.5
2 0
3 1
-97.75 1.4e-07 0
1 0 -97.75 90 1.4e-07 79 98 101 -82
Tx-Rx
0.5 -1.5 10
6 -40.5 2
"""
INSITE_DOD = "# kerb\n3\n1 2\n1 10.5 105 -90.5\n2 -45 96.5 -104.25\n2 0\n3 1\n1 -82 101 -97.75\n"
INSITE_DOA = "# kerb\n3\n1 2\n1 -169.5 75 -90.5\n2 60 83.5 -104.25\n2 0\n3 1\n1 98 79 -97.75\n"
INSITE_TOA = "# kerb\n3\n1 2\n1 1.1e-07 -90.5\n2 2.5e-07 -104.25\n2 0\n3 1\n1 1.4e-07 -97.75\n"
INSITE_PL = "# kerb\n1 30.5 4 1.5 31.7 90.3\n2 -8 12.25 1.5 18.3 250\n3 6 -40.5 2 40.2 97.75\n"

# The three receivers are one node's steps here. Each delay is a whole number of periods at 30 GHz.
QD_TEXT = """\
2
1.1e-07,2.5e-07
-90.5,-104.25
0.5235987756,-2.0943951024
105,96.5
10.5,-45
75,83.5
-169.5,60
0
1
1.4e-07
-97.75
1.5707963268
101
-82
79
98
"""
QD_KEYS = {
    "Delay": "delay_s",
    "Gain": "gain_db",
    "Phase": "phase_rad",
    "AODEL": "aod_zen_deg",
    "AODAZ": "aod_az_deg",
    "AOAEL": "aoa_zen_deg",
    "AOAAZ": "aoa_az_deg",
}
QD_LINK = {"TX": 0, "RX": 1} | {key: [r[~np.isnan(r)].tolist() for r in PATHS[name]] for key, name in QD_KEYS.items()}
QD_COMPANIONS = {
    "paraCfgCurrent.txt": "ParameterName\tParameterValue\nnumberOfTimeDivisions\t3\ntotalTimeDuration\t1.5\n"
    "carrierFrequency\t30e9\n",
    "NodePosition0.dat": "0.5,-1.5,10\n",
    "NodePosition1.dat": "30.5,4,1.5\n-8,12.25,1.5\n6,-40.5,2\n",
}

# 20 dBm are sent, and azimuths run clockwise from +y.
NYUSIM_TEXT = """\
1.0\t31.7\t110\t-70.5\t0.5235987756\t79.5\t-15.0\t259.5\t15.0\t90.5\t0.0
1.0\t31.7\t250\t-84.25\t-2.0943951024\t135.0\t-6.5\t30.0\t6.5\t104.2\t0.0
2.0\t18.3\tNaN\tNaN\tNaN\tNaN\tNaN\tNaN\tNaN\tNaN\tNaN
3.0\t40.2\t140\t-77.75\t1.5707963268\t172.0\t-11.0\t352.0\t11.0\t97.7\t0.0
"""

WALK_TABLE = "user,time_s,x_m,y_m\nZoë,0.0,1.5,2.0\nZoë,2.5,4.0,-2.25\nue2,1.0,10.0,20.5\nue2,3.0,12.0,20.5\n"
ETH = """\
100 7 1.5 0 2.5 1.0 0 0.5
110 7 1.9 0 2.7 1.0 0 0.5
110 9 -3.0 0 8.0 0.0 0 -1.0
120 7 2.3 0 2.9 1.0 0 0.5
120 9 -3.0 0 7.6 0.0 0 -1.0
"""
ETH_FOUR = "100 7.0 1.5 2.5\n110 7.0 1.9 2.7\n110 9.0 -3.0 8.0\n120 7.0 2.3 2.9\n120 9.0 -3.0 7.6\n"
SUMO = """\
$node_(car) set X_ 1.0
$node_(car) set Y_ 2.0
$node_(car) set Z_ 0
$ns_ at 4.0 "$node_(car) setdest 1.0 2.0 0.00"
$ns_ at 5.0 "$node_(car) setdest 3.5 2.0 2.50"
$node_(bus) set X_ 50.5
$node_(bus) set Y_ 60.5
$node_(bus) set Z_ 0
$ns_ at 5.0 "$node_(bus) setdest 50.5 60.5 0.00"
$ns_ at 6.0 "$node_(bus) setdest 50.5 61.5 1.00"
"""
NS2 = """\
# node 0 walks 5 m, rests, and is turned round half way through its next leg
$node_(0) set X_ 1.0
$node_(0) set Y_ 2.0
$node_(0) set Z_ 0.0
$node_(1) set X_ 50.5
$node_(1) set Y_ 60.5
$ns_ at 1.0 "$node_(0) setdest 4.0 6.0 2.5"
$ns_ at 5.0 "$node_(0) setdest 4.0 16.0 1.0"
$ns_ at 10.0 "$node_(0) setdest 0.0 11.0 2.0"
"""
BONNMOTION = "0.0 1.0 2.0 4.0 5.5 2.0\n0.0 50.5 60.5\n"


def mat(compressed=False, **variables):
    stream = io.BytesIO()
    scipy.io.savemat(stream, variables, do_compression=compressed)
    # The header holds the time of writing, which would make seeded mutations differ between runs.
    return b"MATLAB 5.0 MAT-file".ljust(116) + stream.getvalue()[116:]


def mat73(build=None, **variables):
    """A MATLAB 7.3 file, in which a list is a cell and a dict a struct. `build` may add to the open HDF5 file."""

    def store(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, member in value.items():
                store(node, field, member)
        elif isinstance(value, list):
            members = file.require_group("#refs#")
            references = [[store(members, str(len(members)), member).ref] for member in value]
            node, kind = group.create_dataset(name, data=references, dtype=h5py.ref_dtype), "cell"
        elif np.size(value):
            node, kind = group.create_dataset(name, data=np.atleast_2d(value).T, compression="gzip"), "double"
        else:
            node, kind = group.create_dataset(name, data=np.uint64(np.shape(value))), "double"
            node.attrs["MATLAB_empty"] = np.uint8(1)
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    stream = io.BytesIO()
    with h5py.File(stream, "w", userblock_size=512) as file:
        for name, value in variables.items():
            store(file, name, value)
        if build:
            build(file)
    return b"MATLAB 7.3 MAT-file".ljust(512) + stream.getvalue()[512:]


def workbook(**sheets):
    """A workbook with a sheet for each CSV text, whose numbers become numbers."""

    def typed(cell):
        try:
            return float(cell)
        except ValueError:
            return cell or None

    book, stream = openpyxl.Workbook(write_only=True), io.BytesIO()
    for title, text in sheets.items():
        sheet = book.create_sheet(title)
        for row in csv.reader(io.StringIO(text)):
            sheet.append([typed(cell) for cell in row])
    book.save(stream)
    # These properties hold the time of writing.
    return zipped(unzipped(stream.getvalue()) | {"docProps/core.xml": b"<coreProperties/>"})


def unzipped(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return stream.getvalue()


def npz(**arrays):
    stream = io.BytesIO()
    np.savez(stream, **arrays)
    return stream.getvalue()


def parquet(text):
    return pd.read_csv(io.StringIO(text)).to_parquet()


def insite_name(kind, tx="t001_01", rx="r002"):
    return f"kerb.{kind}.{tx}.{rx}.p2m"


def deepmimo_v3(compressed=False, hdf5=False):
    order = ("phase_rad", "delay_s", "gain_db", "aoa_az_deg", "aoa_zen_deg", "aod_az_deg", "aod_zen_deg")
    stored = PATHS | {"phase_rad": np.degrees(PATHS["phase_rad"]), "gain_db": PATHS["gain_db"] + 20}
    channels = np.empty(3, object)
    for user, real in enumerate(~np.isnan(PATHS["gain_db"])):
        channels[user] = {"p": np.array([*(stored[name][user, real] for name in order), np.ones(real.sum())])}
    if hdf5:
        return {
            "BS1_UE_0-3.mat": mat73(channels=list(channels), rx_locs=PLACES, tx_loc=BS_M),
            "params.mat": mat73(carrier_freq=30e9, transmit_power=20.0),
        }
    return {
        "BS1_UE_0-3.mat": mat(compressed, channels=channels, rx_locs=PLACES, tx_loc=BS_M),
        "params.mat": mat(compressed, carrier_freq=30e9, transmit_power=20.0),
    }


def deepmimo_v4(suffix="npz", tracer="Remcom Wireless Insite", hertz=30e9):
    keys = {"power": "gain_db", "delay": "delay_s", "aod_az": "aod_az_deg", "aod_el": "aod_zen_deg"}
    keys |= {"aoa_az": "aoa_az_deg", "aoa_el": "aoa_zen_deg"}
    arrays = {key: PATHS[name] for key, name in keys.items()}
    arrays |= {"phase": np.degrees(PATHS["phase_rad"]), "rx_pos": PLACES, "tx_pos": np.array([BS_M])}
    pack = npz if suffix == "npz" else mat
    files = {f"{key}_t000_tx000_r001.{suffix}": pack(**{key: np.float32(array)}) for key, array in arrays.items()}
    return files | {"params.json": json.dumps({"rt_params": {"frequency": hertz, "raytracer_name": tracer}})}


# The first file of each set holds the paths; the others are its companions.
CHANNELS = {
    "csv": {"paths.csv": TABLE},
    "parquet": {"paths.parquet": parquet(TABLE)},
    "workbook": {"paths.xlsx": workbook(paths=TABLE)},
    "insite-paths": {insite_name("paths"): INSITE_PATHS, insite_name("pl"): INSITE_PL},
    "insite-dod": {
        insite_name(kind): text
        for kind, text in {"dod": INSITE_DOD, "doa": INSITE_DOA, "toa": INSITE_TOA, "pl": INSITE_PL}.items()
    },
    "deepmimo-v3": deepmimo_v3(),
    "deepmimo-v3-packed": deepmimo_v3(compressed=True),
    "deepmimo-v3-hdf5": deepmimo_v3(hdf5=True),
    "deepmimo-v4-npz": deepmimo_v4(),
    "deepmimo-v4-mat": deepmimo_v4("mat"),
    "qd-json": {"qdOutput.json": json.dumps(QD_LINK) + "\n", **QD_COMPANIONS},
    "qd-text": {"Tx0Rx1.txt": QD_TEXT, **QD_COMPANIONS},
    "nyusim-text": {
        "DirPDPInfo.txt": NYUSIM_TEXT,
        "BasicParameters.txt": "Frequency (GHz)\tBandwidth (MHz)\tTXPower (dBm)\tEnvironment\n30.0\t800\t20.0\tLOS\n",
    },
    "nyusim-mat": {
        "DirPDPInfo.mat": mat(DirPDPInfo=np.loadtxt(io.StringIO(NYUSIM_TEXT))),
        "BasicParameters.mat": mat(BasicParameters={"Frequency": 30.0, "TXPower": 20.0, "Environment": "LOS"}),
    },
}
WALKS = {
    "walk-csv": {"walks.csv": WALK_TABLE},
    "walk-parquet": {"walks.parquet": parquet(WALK_TABLE)},
    "walk-workbook": {"walks.xlsx": workbook(walks=WALK_TABLE)},
    "eth-four": {"hotel.txt": ETH_FOUR},
    "sumo": {"trace.tcl": SUMO},
    "eth": {"obsmat.txt": ETH},
    "ns2": {"town.ns_movements": NS2},
    "bonnmotion": {"town.movements": BONNMOTION},
}


def as_bytes(content):
    return content.encode() if isinstance(content, str) else content


def save(folder, files):
    """Write files into a folder, and return the first one's path."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(as_bytes(content))
    return folder / next(iter(files))
