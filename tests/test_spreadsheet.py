import gzip

import numpy as np
import pandas as pd
import pytest

from mmcell import InputError
from mmcell.storage.spreadsheet import unescape, write_csv, writing

ACTIVE = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\tx", "#3", "'=1", "''-x"]
PLAIN = ["ue1", "a=b", "-1.5", "+2e-3", "'quoted'", "Zoë", "a,b"]


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_only_active_text_is_escaped_and_all_of_it_reads_back(tmp_path, dtype):
    write_csv(pd.DataFrame({"=name": pd.Series(ACTIVE + PLAIN, dtype=dtype)}), tmp_path / "a.csv")
    written = pd.read_csv(tmp_path / "a.csv", dtype=str)
    assert written.to_dict("list") == {"'=name": [f"'{cell}" for cell in ACTIVE] + PLAIN}
    assert unescape(written).to_dict("list") == {"=name": ACTIVE + PLAIN}


def test_numbers_keep_every_digit_and_the_index_is_left_out(tmp_path):
    write_csv(pd.DataFrame({"x": [-0.1 - 0.2, np.nan], "n": [-1, 2]}, index=[7, 8]), tmp_path / "new" / "a.csv")
    assert (tmp_path / "new" / "a.csv").read_bytes() == b"x,n\n-0.30000000000000004,-1\n,2\n"


def test_gzip_output_holds_neither_name_nor_time(tmp_path):
    for name in ("a.csv.gz", "b.csv.gz"):
        write_csv(pd.DataFrame({"x": [1]}), tmp_path / name)
    packed = (tmp_path / "a.csv.gz").read_bytes()
    assert gzip.decompress(packed) == b"x\n1\n"
    assert packed == (tmp_path / "b.csv.gz").read_bytes() and packed[4:8] == bytes(4)


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    file = tmp_path / "a.csv"
    file.write_text("old")
    with pytest.raises(KeyboardInterrupt), writing(file) as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == [file] and file.read_text() == "old"


@pytest.mark.parametrize(("name", "message"), [("", "is a folder"), ("file/a.csv", "cannot be written")])
def test_a_place_that_cannot_be_written_is_named(tmp_path, name, message):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=message):
        write_csv(pd.DataFrame({"x": [1]}), tmp_path / name)
