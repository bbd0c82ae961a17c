"""Modulation and coding schemes, CQI and transport block sizes of 3GPP TS 38.214, sections 5.1.3 and 5.2.2.1."""

import math
from bisect import bisect_left

import numpy as np

from mmcell.units import from_db, to_db

GAP = from_db(2.0)
"""`Γ`, the distance of QAM with a practical code from Gaussian inputs."""
CQI_BITS = 4
OUT_OF_RANGE_DB = 2.0
"""CQI 0 counts as this far under CQI 1."""


def _schemes(rates_by_order: dict[int, tuple[float, ...]]) -> tuple[tuple[int, float], ...]:
    return tuple((order, rate / 1024) for order, rates in rates_by_order.items() for rate in rates)


MCS_TABLES = {
    "qam64": _schemes(
        {
            2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
            4: (340, 378, 434, 490, 553, 616, 658),
            6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
        }
    ),
    "qam256": _schemes(
        {
            2: (120, 193, 308, 449, 602),
            4: (378, 434, 490, 553, 616, 658),
            6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
            8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
        }
    ),
}
"""Tables 5.1.3.1-1 and 5.1.3.1-2: the modulation order and the code rate of each index."""

CQI_TABLES = {
    "qam64": _schemes({2: (78, 120, 193, 308, 449, 602), 4: (378, 490, 616), 6: (466, 567, 666, 772, 873, 948)}),
    "qam256": _schemes({2: (78, 193, 449), 4: (378, 490, 616), 6: (466, 567, 666, 772, 873), 8: (711, 797, 885, 948)}),
}
"""Tables 5.2.2.1-2 and 5.2.2.1-3: the same for CQI 1 to 15. CQI 0 is out of range."""


def needed_db(schemes: tuple[tuple[int, float], ...]) -> list[float]:
    """The flat SINR from which each scheme, and all before it, can be carried."""
    return np.maximum.accumulate([to_db(GAP * (2 ** (order * rate) - 1)) for order, rate in schemes]).tolist()


def cqi_levels_db(table: str) -> list[float]:
    """The SINR that each of CQI 0 to 15 stands for."""
    levels_db = needed_db(CQI_TABLES[table])
    return [levels_db[0] - OUT_OF_RANGE_DB, *levels_db]


SMALL_BLOCKS = (
    *range(24, 193, 8),
    *range(208, 385, 16),
    *range(408, 577, 24),
    *range(608, 769, 32),
    *(808, 848, 888, 928, 984, 1032, 1064, 1128, 1160, 1192, 1224, 1256, 1288, 1320, 1352, 1416, 1480, 1544, 1608),
    *(1672, 1736, 1800, 1864, 1928, 2024, 2088, 2152, 2216, 2280, 2408, 2472, 2536, 2600, 2664, 2728, 2792, 2856),
    *(2976, 3104, 3240, 3368, 3496, 3624, 3752, 3824),
)
"""Table 5.1.3.2-1."""

CRC_BITS = 24


def code_blocks(bits: float, rate: float) -> int:
    """Into how many code blocks a transport block is cut."""
    if bits <= SMALL_BLOCKS[-1] or (rate > 0.25 and bits <= 8424):
        return 1
    return math.ceil((bits + CRC_BITS) / (3816 if rate <= 0.25 else 8424))


def transport_block_size(symbols: int, order: int, rate: float) -> int:
    """The bits of a one-layer transport block on `symbols` resource elements, by section 5.1.3.2."""
    information = symbols * order * rate
    if information <= SMALL_BLOCKS[-1]:
        step = 2 ** max(3, math.floor(math.log2(max(information, 1))) - 6)
        return SMALL_BLOCKS[bisect_left(SMALL_BLOCKS, step * (information // step))]
    step = 2 ** (math.floor(math.log2(information - CRC_BITS)) - 5)
    rounded = max(3840, step * math.floor((information - CRC_BITS) / step + 0.5))
    whole = 8 * code_blocks(rounded, rate)
    return whole * math.ceil((rounded + CRC_BITS) / whole) - CRC_BITS
