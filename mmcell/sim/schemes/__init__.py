"""The five schemes. Each decides from what the base station knows, and never sees the true channel but to train."""

from mmcell.air.pilots import Feedback
from mmcell.channel.world import World
from mmcell.learning.covariances import Receiver
from mmcell.radio.hybrid import Hardware
from mmcell.sim.extensions import Plugins
from mmcell.sim.schemes.base import Equipment, Scheme
from mmcell.sim.schemes.covariance import CovarianceJsdm
from mmcell.sim.schemes.grouped import Adaptive, Jsdm
from mmcell.sim.schemes.joint import FullCsit, Type2
from mmcell.sim.selection import CheckedScheduler, PaperScheduler
from mmcell.sim.setup import Setup
from mmcell.station.beliefs import Beliefs, PerfectBeliefs

SCHEMES: dict[str, type[Scheme]] = {
    "covariance-jsdm": CovarianceJsdm,
    "jsdm": Jsdm,
    "full-csit": FullCsit,
    "type2": Type2,
    "adaptive": Adaptive,
}


def build(name: str, setup: Setup, receiver: Receiver, world: World, plugins: Plugins) -> Scheme:
    """With `ideal` feedback a codebook has nothing to do, so `type2` is then full CSIT."""
    scenario, radio, ideal = setup.scenario, setup.radio, setup.scenario.csit.feedback == "ideal"
    scheduler = plugins.build("scheduler.algorithm", scenario)
    equipment = Equipment(
        scenario=scenario,
        blocks=setup.blocks,
        receiver=receiver,
        hardware=Hardware(radio.array.size, scenario.precoder.rf_chains, scenario.precoder.phase_bits),
        feedback=Feedback(scenario, setup.blocks.bands, name),
        beliefs=PerfectBeliefs(lambda: world.channel) if ideal else Beliefs(radio.subbands, radio.carrier_hz),
        scheduler=PaperScheduler(scenario.scheduler) if scheduler is None else CheckedScheduler(scheduler),
        precoder=plugins.build("precoder.method", scenario),
    )
    return SCHEMES["full-csit" if ideal and name == "type2" else name](equipment)
