"""The protocols behind which a user's own parts run, and the values that they are given and give back.

| Key | Protocol |
| --- | --- |
| `scheduler.algorithm` | `Scheduler`: `Candidates` to the indices of those to serve |
| `precoder.method` | `Precoder`: a `Belief` to beams |
| `csit.feedback` | `Feedback`: a `Measurement` to a payload and its bits, and back |
| `covariance.estimator` | `Estimator`: made with a `Receiver`; `Sounding`s to `Covariances` |
| `users.mobility` | `Mobility`: the scenario to `Walk`s |
| `channel.model` | `ChannelModel`: `People` to `Paths` |
| `run(observer=)` | `Observer`: reads each `Frame` |
"""

from mmcell.channel.mobility import Mobility, Walk
from mmcell.channel.paths import ChannelModel, Paths, People
from mmcell.feedback.plugin import Feedback, Measurement
from mmcell.learning.covariances import Covariances, Estimator, Receiver, Sounding
from mmcell.sim.observing import Frame, Observer
from mmcell.station.beliefs.outlook import Belief
from mmcell.station.precoding.precoders import Precoder
from mmcell.station.scheduling.algorithms import Candidates, Scheduler

__all__ = [
    "Belief",
    "Candidates",
    "ChannelModel",
    "Covariances",
    "Estimator",
    "Feedback",
    "Frame",
    "Measurement",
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
