"""One scheme's frames, in all cells. A single cell is a network of one."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from operator import add

from mmcell.air.data import frame_sinr
from mmcell.air.interference import Interference
from mmcell.air.receiver import with_estimation
from mmcell.channel.truth import Channel
from mmcell.channel.world import Links, World
from mmcell.feedback.interference import InterferenceLevels
from mmcell.link.queues import Queues
from mmcell.link.rates import Link
from mmcell.radio.duplex import Duplex
from mmcell.radio.signals import Streams
from mmcell.results import FrameRow
from mmcell.sim.accounts import Accounts
from mmcell.sim.cell import Cell
from mmcell.sim.clock import Clock, Phase, Process, Timing
from mmcell.sim.observing import Frame, Observer
from mmcell.station.scheduling.backlog import Backlog
from mmcell.units import Array, UserId


@dataclass
class Downlink:
    """The link and the queues are the users' own and no cell's, so they follow a user who hands over."""

    world: World
    cells: Sequence[Cell]
    levels: InterferenceLevels
    link: Link
    queues: Queues
    accounts: Accounts
    observer: Observer | None
    receiver_pilots: int | None
    duplex: Duplex
    _cell_of: dict[UserId, int] = field(default_factory=dict)

    def frames(self, clock: Clock, timing: Timing) -> Process:
        for tick in range(0, timing.end, timing.frame):
            yield clock.at(tick, Phase.TRAINING)
            links = self.world.links
            if tick % timing.update == 0:
                self._follow_users(links, clock.time_s)
            level_bits = self.levels.tell(tick)
            has_downlink = self.duplex.downlink_share_of(tick, timing.frame) > 0
            backlogs = self._train(links, clock.time_s, has_downlink)
            yield clock.at(tick, Phase.FRAME)
            row = reduce(_added, self._transmit(links, backlogs, clock.time_s, timing.frame_s, has_downlink))
            yield clock.at(tick + timing.frame, Phase.ACCOUNTS)
            queued_bits = self.queues.unsent_bits() + self.link.in_flight_bits()
            row = row._replace(control_bits=row.control_bits + level_bits, queued_bits=queued_bits)
            self.accounts.close_frame(clock.tick, row, self._totals(), self.queues)

    def _follow_users(self, links: Links, time_s: float) -> None:
        """Users come, leave and hand over at geometry updates."""
        before, self._cell_of = self._cell_of, dict(zip(links.users, links.serving.tolist(), strict=True))
        self.levels.roster.follow(links.users)
        for user, cell in before.items():
            if user not in self._cell_of:
                self.queues.close(time_s, user)
                self.link.forget(user, time_s)
            elif self._cell_of[user] != cell:
                self.link.hand_over(user)
                self.levels.restart(user)

    def _train(self, links: Links, time_s: float, has_downlink: bool) -> list[Backlog]:
        """In a frame that is one uplink slot, nobody is trained or served."""
        has_data = None if self.queues.full_buffer else partial(self.link.wants, time_s=time_s)
        backlogs = []
        for cell, members, channel in zip(self.cells, links.members, links.to_members, strict=True):
            floors = self.levels.floors[members]
            cell.coordinate(self.levels)
            backlogs.append(cell.backlog(time_s, channel, floors, has_data if has_downlink else lambda user: False))
            if has_downlink and (overrun := cell.train(backlogs[-1], channel, floors)):
                self.accounts.warn_once(f"{overrun}, so no time is left for data and the net rate is 0.")
        return backlogs

    def _transmit(
        self, links: Links, backlogs: list[Backlog], time_s: float, frame_s: float, has_downlink: bool
    ) -> list[FrameRow]:
        """Each station decides from its own belief. Then all send at once, through the truth."""
        sent = [cell.station.streams(backlog) for cell, backlog in zip(self.cells, backlogs, strict=True)]
        steered = [cell.as_steered(channel) for cell, channel in zip(self.cells, links.to_strangers, strict=True)]
        interference = Interference(links, steered, sent)
        served = [members[streams.rows] for members, streams in zip(links.members, sent, strict=True)]
        heard, rows = interference.over_frame(time_s, frame_s), []
        for number, (cell, streams) in enumerate(zip(self.cells, sent, strict=True)):
            channel = cell.as_steered(links.to_members[number])
            estimated = partial(self._as_received, cell, channel, streams)
            sinr = estimated(frame_sinr(channel, time_s, frame_s, streams, heard[served[number]]))
            row, bits = cell.deliver(backlogs[number], channel, streams, sinr, self.link, frame_s)
            rows.append(row)
            self.accounts.tally.add(number, channel, streams, sinr, bits)
            if self.observer is not None:
                knowledge, from_others = (
                    cell.soundings.learner.knowledge,
                    partial(interference.at, time_s, served[number]),
                )
                self.observer(
                    Frame(self.accounts.scheme, time_s, number, channel, knowledge, streams, from_others, estimated)
                )
        if has_downlink:
            self.levels.measure(heard, served)
        return rows

    def _as_received(self, cell: Cell, channel: Channel, streams: Streams, sinr: Array) -> Array:
        """What real transmitters and receivers leave of the SINR of ideal ones."""
        users = [channel.users[row] for row in streams.rows.repeat(streams.ranks).tolist()]
        sinr = cell.impairments.on_data(sinr, users)
        return with_estimation(sinr, streams.ranks, channel.radio.ports.receive, self.receiver_pilots)

    def _totals(self) -> dict[str, float]:
        """What the uplinks and the queues have done since the start of the run."""
        of_cells = zip(*(cell.uplink_totals() for cell in self.cells), strict=True)
        names = "kept_free", "sounding_symbols", "feedback_bits", "report_gaps", "report_gaps_s"
        return {name: sum(totals) for name, totals in zip(names, of_cells, strict=True)} | {
            "offered_bits": self.queues.offered,
            "delivered_bits": self.queues.delivered,
            "dropped_bits": self.queues.dropped,
        }


def _added(first: FrameRow, second: FrameRow) -> FrameRow:
    """Two cells' rows as one. All columns after the scheme and the time are amounts."""
    scheme, time_s, *amounts = first
    return FrameRow._make([scheme, time_s, *map(add, amounts, second[2:])])
