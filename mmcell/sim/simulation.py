"""One run: the world, the people in it, and each scheme's cells."""

from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from mmcell.air.contamination import Combs
from mmcell.feedback.interference import InterferenceLevels
from mmcell.link.nr import NrLink
from mmcell.link.queues import Queues
from mmcell.link.rates import Shannon
from mmcell.radio.duplex import Duplex
from mmcell.results import RunLog
from mmcell.sim.accounts import Accounts
from mmcell.sim.assembly import CellMaker
from mmcell.sim.clock import Clock, Phase, Process
from mmcell.sim.downlink import Downlink
from mmcell.sim.extensions import Plugins
from mmcell.sim.observing import Observer
from mmcell.sim.people import Crowd
from mmcell.sim.setup import Setup, by_cell, radio_of, world_of
from mmcell.sim.tally import Tally
from mmcell.units import from_db, ticks

FRAMES_PER_NOTICE = 20
HEAP_BYTES = 31 << 20
"""Once a block of this size is freed, glibc keeps smaller ones and stops mapping fresh pages for each large array.

A second such block then comes from the heap, for which NumPy asks Linux for huge pages. Later arrays reuse those."""


def simulate(
    setup: Setup, plugins: Plugins, log: RunLog, observer: Observer | None, progress: Callable[[int], object]
) -> None:
    """Run every scheme on the same people and the same fading. `progress` is told the frames done."""
    for _ in range(2):
        np.empty(HEAP_BYTES, np.uint8)
    scenario, timing, clock = setup.scenario, setup.timing, Clock()
    world = world_of(scenario, setup.source.model)
    makers = [CellMaker(number, clock, setup, world, plugins) for number in range(scenario.network.cells)]
    arrays = [radio_of(own).array for own in by_cell(scenario)]
    duplex = Duplex.of(scenario.cell)
    text_ids = any(isinstance(walk.user, str) for walk in setup.source.walks)

    def downlink(name: str) -> Downlink:
        own, queues = scenario.alone(name), Queues(scenario.traffic.model == "full-buffer")
        link = NrLink(queues, own.link, own.seed, duplex) if own.link.rate == "nr" else Shannon(queues)
        levels = InterferenceLevels(timing.frame_s, ticks(own.covariance.window_ms / 1e3))
        accounts = Accounts(name, log, timing, Tally(arrays, timing.frame_s, from_db(own.link.outage_snr_db)), text_ids)
        combs = Combs(radio_of(own), own.seed)
        cells = [maker.cell(name, combs) for maker in makers]
        return Downlink(world, cells, levels, link, queues, accounts, observer, own.link.receiver_pilots, duplex)

    def notices() -> Process:
        for done in range(0, timing.frames, FRAMES_PER_NOTICE):
            yield clock.at(done * timing.frame, Phase.ACCOUNTS)
            progress(done)

    downlinks = [downlink(name) for name in scenario.schemes]
    crowd = Crowd(clock, timing, world, scenario.seed, scenario.blockage, scenario.traffic)
    crowd.start(setup.source.walks, scenario.users.height_m, [downlink.queues for downlink in downlinks])
    ends = [clock.process(downlink.frames(clock, timing)) for downlink in downlinks]
    clock.process(notices())
    with threadpool_limits(1):  # the matrices are too small to share
        clock.run(clock.all_of(ends))
    progress(timing.frames)
