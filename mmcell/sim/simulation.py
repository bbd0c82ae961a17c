"""One run: the processes put together."""

from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from mmcell.channel.world import World
from mmcell.results import RunLog
from mmcell.sim import schemes
from mmcell.sim.clock import Clock, Phase, Process
from mmcell.sim.downlink import Downlink
from mmcell.sim.extensions import Plugins
from mmcell.sim.learning import Learner
from mmcell.sim.observing import Observer
from mmcell.sim.people import Crowd
from mmcell.sim.setup import Setup

FRAMES_PER_NOTICE = 20
HEAP_BYTES = 31 << 20
"""Once a block of this size is freed, glibc keeps smaller ones and stops mapping fresh pages for each large array."""


def simulate(
    setup: Setup, plugins: Plugins, log: RunLog, observer: Observer | None, progress: Callable[[int], object]
) -> None:
    """Run every scheme on the same people and the same fading. `progress` is told the frames done."""
    np.empty(HEAP_BYTES, np.uint8)
    clock = Clock()
    world = World(setup.scenario, setup.radio, setup.source.model(setup.scenario))
    learner = Learner(clock, setup, world, plugins)
    downlinks = []
    for name in setup.scenario.schemes:
        scheme = schemes.build(name, setup, learner.receiver, world, plugins)
        downlinks.append(Downlink(name, scheme, clock, setup, world, learner, log, observer))
    Crowd(clock, setup, world, [downlink.queues for downlink in downlinks])

    def notices() -> Process:
        for done in range(0, setup.frames, FRAMES_PER_NOTICE):
            yield clock.at(done * setup.frame, Phase.ACCOUNTS)
            progress(done)

    clock.process(notices())
    with threadpool_limits(1):  # the matrices are too small to share
        clock.run(clock.all_of([downlink.process for downlink in downlinks]))
    progress(setup.frames)
