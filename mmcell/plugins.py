"""The protocols behind which a user's own parts run, and the values that they are given and give back.

| Key | Protocol |
| --- | --- |
| `scheduler.algorithm` | `Scheduler`: `Candidates` to the indices of those to serve |
| `precoder.method` | `Precoder`: a `Belief` to beams |
| `covariance.estimator` | `Estimator`: made with a `Receiver`; `Sounding`s to `Covariances` |
| `users.mobility` | `Mobility`: the scenario to `Walk`s |
| `channel.model` | `ChannelModel`: `People` to `Paths` |
| `run(observer=)` | `Observer`: reads each `Frame` |
"""

from mmcell.channel.mobility import Mobility, Walk
from mmcell.channel.paths import ChannelModel, Paths, People
from mmcell.learning.covariances import Covariances, Estimator, Receiver, Sounding
from mmcell.sim.observing import Frame, Observer
from mmcell.sim.schemes.base import Precoder
from mmcell.sim.selection import Candidates, Scheduler
from mmcell.station.robust import Belief

__all__ = [
    "Belief",
    "Candidates",
    "ChannelModel",
    "Covariances",
    "Estimator",
    "Frame",
    "Mobility",
    "Observer",
    "Paths",
    "People",
    "Precoder",
    "Receiver",
    "Scheduler",
    "Sounding",
    "Walk",
]
