"""The NR tables against outside values: the MCS entries and block sizes are those that Sionna 2.2 gives."""

import pytest

from mmcell.radio.nr_tables import CQI_TABLES, MCS_TABLES, SMALL_BLOCKS, code_blocks, transport_block_size

ORDERS = {"qam64": "22222222224444444666666666666", "qam256": "2222244444466666666688888888"}
RATES_TIMES_1024 = {
    "qam64": "120 157 193 251 308 379 449 526 602 679 340 378 434 490 553 616 658 438 466 517 567 616 666 719 772 "
    "822 873 910 948",
    "qam256": "120 193 308 449 602 378 434 490 553 616 658 466 517 567 616 666 719 772 822 873 682.5 711 754 797 841 "
    "885 916.5 948",
}
CQI_EFFICIENCIES = {
    "qam64": "0.1523 0.2344 0.3770 0.6016 0.8770 1.1758 1.4766 1.9141 2.4063 2.7305 3.3223 3.9023 4.5234 5.1152 5.5547",
    "qam256": "0.1523 0.3770 0.8770 1.4766 1.9141 2.4063 2.7305 3.3223 3.9023 4.5234 5.1152 5.5547 6.2266 6.9141 "
    "7.4063",
}
SMALL_SIZES = """
    24 32 40 48 56 64 72 80 88 96 104 112 120 128 136 144 152 160 168 176 184 192 208 224 240 256 272 288 304 320 336
    352 368 384 408 432 456 480 504 528 552 576 608 640 672 704 736 768 808 848 888 928 984 1032 1064 1128 1160 1192
    1224 1256 1288 1320 1352 1416 1480 1544 1608 1672 1736 1800 1864 1928 2024 2088 2152 2216 2280 2408 2472 2536 2600
    2664 2728 2792 2856 2976 3104 3240 3368 3496 3624 3752 3824
"""
SYMBOLS = (24, 156, 1000, 3168, 12375, 16400, 99200)
SIZES_AND_CODE_BLOCKS = {
    (2, 120): ([24, 32, 240, 736, 2976, 3848, 23048], [1, 1, 1, 1, 1, 2, 7]),
    (2, 251): ([24, 72, 504, 1608, 6024, 8064, 48128], [1, 1, 1, 1, 2, 3, 13]),
    (2, 308): ([24, 88, 608, 1928, 7424, 9736, 59432], [1, 1, 1, 1, 1, 2, 8]),
    (4, 490): ([40, 304, 1928, 6016, 23568, 31240, 188576], [1, 1, 1, 1, 3, 4, 23]),
    (6, 666): ([88, 608, 3904, 12296, 48168, 63528, 385272], [1, 1, 1, 2, 6, 8, 46]),
    (6, 948): ([128, 888, 5504, 17424, 69672, 90176, 557416], [1, 1, 1, 3, 9, 11, 67]),
    (8, 682.5): ([120, 848, 5248, 16896, 65576, 88064, 524640], [1, 1, 1, 3, 8, 11, 63]),
    (8, 948): ([176, 1160, 7424, 23568, 92200, 120936, 737768], [1, 1, 1, 3, 11, 15, 88]),
}


def numbers(text):
    return [float(word) for word in text.split()]


@pytest.mark.parametrize("table", ORDERS)
def test_every_mcs_and_cqi_entry(table):
    assert [order for order, _ in MCS_TABLES[table]] == [int(digit) for digit in ORDERS[table]]
    assert [rate * 1024 for _, rate in MCS_TABLES[table]] == numbers(RATES_TIMES_1024[table])
    efficiencies = [order * rate for order, rate in CQI_TABLES[table]]
    assert efficiencies == pytest.approx(numbers(CQI_EFFICIENCIES[table]), abs=6e-5)  # listed to four decimals


def test_every_small_block_size():
    assert list(SMALL_BLOCKS) == numbers(SMALL_SIZES)


@pytest.mark.parametrize(("order", "rate"), SIZES_AND_CODE_BLOCKS)
def test_transport_block_sizes_on_every_branch(order, rate):
    sizes = [transport_block_size(symbols, order, rate / 1024) for symbols in SYMBOLS]
    assert (sizes, [code_blocks(size, rate / 1024) for size in sizes]) == SIZES_AND_CODE_BLOCKS[order, rate]


def test_a_tie_is_rounded_up():
    """4,184 bits less the CRC are 32.5 steps of 128. Rounding to even would give 4,096."""
    assert transport_block_size(4184, 2, 0.5) == 4224
