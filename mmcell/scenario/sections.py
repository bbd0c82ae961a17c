"""The scenario's tables. Each key's docstring is its entry in the manual."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StringConstraints, model_validator

MAX_ANTENNAS = 4096
MAX_USERS = 2048
MAX_DEVICE_PORTS = 16
SYMBOLS_PER_SLOT = 14
PLUGIN_PREFIX = "plugin:"
STANDARD_MODELS = ("umi", "uma", "inh")
STANDARD_CARRIERS_GHZ = (0.5, 100)


def _number(value: Any) -> Any:
    if isinstance(value, bool | str):
        raise ValueError("not a number")
    return value


def _infinity_as_word(value: Any) -> Any:
    """TOML has `inf`, but JSON does not."""
    return "inf" if isinstance(value, float) and value == math.inf else value


Real = Annotated[float, BeforeValidator(_number)]
Whole = Annotated[int, BeforeValidator(_number)]


def _between(low: float, high: float) -> Any:
    """A range that the schema shows, although a validator wraps the number."""
    return Field(ge=low, le=high, json_schema_extra={"minimum": low, "maximum": high})


Plugin = Annotated[str, StringConstraints(pattern=rf"^{PLUGIN_PREFIX}\S+$")]
Count = Annotated[Whole, _between(1, MAX_ANTENNAS)]
Angle = Annotated[Real, _between(-360, 360)]
Speed = Annotated[Real, _between(0, 150)]
Carrier = Annotated[Real, _between(0.1, 1000)]
Power = Annotated[Real, _between(-100, 100)]
Loss = Annotated[Real, _between(0, 200)]
Milliseconds = Annotated[Real, _between(0.001, 1e6)]
Seconds = Annotated[Real, _between(0, 1e6)]
Metres = Annotated[Real, _between(-1e7, 1e7)]
Spacing = Annotated[Real, _between(0.05, 4)]
Polarizations = Annotated[Whole, _between(1, 2)]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


def array_shape(antennas: int | tuple[int, int]) -> tuple[int, int]:
    """The rows and columns that an `antennas` key stands for."""
    return (1, antennas) if isinstance(antennas, int) else antennas


def _check_subarrays(antennas: int | tuple[int, int], ports: int | tuple[int, int], table: str) -> None:
    if any(size % parts for size, parts in zip(array_shape(antennas), array_shape(ports), strict=True)):
        raise ValueError(
            f"ports = {list(array_shape(ports))} does not cut {table}.antennas = {list(array_shape(antennas))} into "
            "equal subarrays, down and across"
        )


class Cell(Section):
    """The base station and its band."""

    carrier_ghz: Carrier = 28.0
    """Downlink carrier. Default for a trace: its own."""
    bandwidth_mhz: Annotated[Real, _between(0.01, 10_000)] = 100.0
    """Bandwidth of the downlink, and of the uplink."""
    duplex: Literal["fdd", "tdd"] = "fdd"
    """`fdd` gives each direction a carrier of its own. In `tdd` they take turns on one, and have the same channel."""
    tdd_pattern: str = "DDDSU"
    """The slots of one period: downlink (`D`), special (`S`) or uplink (`U`)."""
    tdd_special: tuple[Whole, Whole, Whole] = (10, 2, 2)
    """The downlink, guard and uplink symbols of a special slot."""
    subcarrier_khz: Whole = 120
    """15, 30, 60, 120, 240, 480 or 960. A slot of 14 OFDM symbols lasts 1 ms at 15 kHz, and 0.125 ms at 120 kHz."""
    subbands: Annotated[Whole, _between(1, 1024)] = 16
    """Frequencies at which SINR is evaluated. More make a result more exact; they change no cost."""
    tx_power_dbm: Power = 30.0
    """Transmit power, which the layers share equally."""
    eirp_dbm: Annotated[Real, _between(-100, 150)] | None = None
    """In place of `tx_power_dbm`: the power radiated along the boresight, if all of it is sent in that beam."""
    noise_figure_db: Annotated[Real, _between(0, 100)] = 7.0
    """Of every receiver, over 290 K."""
    antennas: Count | tuple[Count, Count] = 128
    """Positions of a horizontal ULA, or `[rows, columns]` of a planar array."""
    polarizations: Polarizations = 1
    """Elements at each position: a vertical one, or a pair at ±45°."""
    ports: Count | tuple[Count, Count] | None = None
    """Subarrays `[down, across]`, each with an RF chain for each polarisation. Absent: every antenna has its own."""
    subarray_tilt_deg: Annotated[Real, _between(-90, 90)] | None = None
    """Fixes every subarray's beam this far under the boresight. Absent: the station steers each, once a frame."""
    spacing_wavelengths: Spacing | tuple[Spacing, Spacing] = 0.5
    """Between positions at the downlink carrier: one number, or `[down, across]`."""
    boresight_deg: Angle = 0.0
    """Azimuth that the array faces. Default for a trace or a file of walks: towards its users."""
    downtilt_deg: Annotated[Real, _between(-90, 90)] = 0.0
    """Mechanical tilt of the boresight below the horizon."""
    element: Literal["isotropic", "3gpp", "3gpp-indoor"] = "isotropic"
    """Element pattern. `3gpp` is that of TR 38.901, with 8 dBi and 65°; `3gpp-indoor` has 5 dBi and 90°."""
    position_m: tuple[Metres, Metres, Metres] = (0.0, 0.0, 10.0)
    """Place of the array. Default: 25 m high for `uma`, 3 m for `inh`; a trace's own; 10 m west of a file's walks."""
    radius_m: Annotated[Real, _between(11, 1000)] = 100.0
    """Reach of the sector in which nomadic users walk."""
    sector_deg: Annotated[Real, _between(1, 360)] = 120.0
    """Width of that sector."""

    @property
    def weighted_shape(self) -> tuple[int, int]:
        """The rows and columns that the station can weight: the positions, or the subarrays if their beam is fixed."""
        return array_shape(self.antennas if self.ports is None or self.subarray_tilt_deg is None else self.ports)

    @property
    def weighted_spacings(self) -> tuple[float, float]:
        """Between those, down and across."""
        stated = self.spacing_wavelengths
        (down, across), (rows, columns) = stated if isinstance(stated, tuple) else (stated, stated), self.weighted_shape
        return down * (array_shape(self.antennas)[0] // rows), across * (array_shape(self.antennas)[1] // columns)

    @property
    def slot_ms(self) -> float:
        return 15 / self.subcarrier_khz

    @model_validator(mode="after")
    def _slots_fit(self) -> Self:
        pattern, special = self.tdd_pattern, list(self.tdd_special)
        if self.subcarrier_khz not in (15 << number for number in range(7)):
            raise ValueError(f"subcarrier_khz = {self.subcarrier_khz}: NR has 15, 30, 60, 120, 240, 480 and 960")
        if min(special) < 0 or sum(special) != SYMBOLS_PER_SLOT:
            raise ValueError(f"tdd_special = {special}: its downlink, guard and uplink symbols must add up to 14")
        if not 1 <= len(pattern) <= 320 or set(pattern) - set("DSU"):
            raise ValueError(f"tdd_pattern = {pattern[:40]!r}: must be 1 to 320 of the capitals D, S and U")
        for slot, symbols, direction in (("D", special[0], "downlink"), ("U", special[2], "uplink")):
            if slot not in pattern and not (symbols and "S" in pattern):
                raise ValueError(f"tdd_pattern = {pattern!r} with cell.tdd_special = {special} has no {direction}")
        return self

    @model_validator(mode="after")
    def _array_fits(self) -> Self:
        rows, columns = array_shape(self.antennas)
        if rows * columns > MAX_ANTENNAS:
            raise ValueError(f"antennas = [{rows}, {columns}] is more than the limit of {MAX_ANTENNAS} elements")
        if self.ports is not None:
            _check_subarrays(self.antennas, self.ports, "cell")
        elif self.subarray_tilt_deg is not None:
            raise ValueError("subarray_tilt_deg needs cell.ports, which says what the subarrays are")
        if self.eirp_dbm is not None and "tx_power_dbm" in self.model_fields_set:
            raise ValueError("eirp_dbm takes the place of cell.tx_power_dbm; give one of the two")
        return self


class Users(Section):
    """The people, their motion and their devices."""

    count: Annotated[Whole, _between(0, MAX_USERS)] = 16
    """Present at once in all cells, on average. Default for a trace: all its users, up to 64; for walks: all."""
    speed_mps: Speed = 1.0
    """Walking speed. A timed file brings its own."""
    car_speed_mps: Speed = 30 / 3.6
    """Speed of those in cars; see `channel.car_share`."""
    dwell_speed_mps: Speed = 0.05
    """Sway of a person who stays. It fades the channel and moves no path."""
    gait_sway: Annotated[Real, _between(0, 1)] = 0.0
    """Share by which a walker's speed rises and falls with each step, about twice a second."""
    mobility: Literal["nomadic", "file"] | Plugin = "nomadic"
    """How people move, unless a trace or `clusters` brings them. Naming a file implies `file`."""
    file: str | None = None
    """Real walks: ETH `obsmat.txt`, ns-2, BonnMotion, PeTrack, JuPedSim, Pathfinder, Vadere or a table."""
    start_s: Seconds = 0.0
    """How far into a file of walks the run starts."""
    playback: Annotated[Real, _between(0.001, 1000)] = 1.0
    """How many times faster than recorded the users of a timed trace or a file of walks move."""
    stay_s: Annotated[Real, _between(0.01, 1e9)] = 60.0
    """Mean time from a nomadic user's arrival to its leaving."""
    walk_s: Annotated[Real, _between(0.01, 1e6)] = 10.0
    """Mean time of one straight walk."""
    dwell_s: Seconds = 10.0
    """Mean time of the rest between two walks."""
    nearest_m: Annotated[Real, _between(0, 1000)] | None = None
    """Nomadic users start and aim no nearer to a site. Absent: 10 m, or 35 m on `uma`'s hexagons, and 0 indoors."""
    height_m: Annotated[Real, _between(0, 1000)] = 1.5
    """Height of a device, where no file gives one."""
    tx_power_dbm: Power = 23.0
    """Uplink power, for sounding and analog feedback."""
    antennas: Count | tuple[Count, Count] = 1
    """The positions of a device's own array. It steers each subarray along its strongest path."""
    polarizations: Polarizations = 1
    """Elements at each position: one, or a pair at 0° and 90°."""
    ports: Count | tuple[Count, Count] | None = None
    """Subarrays `[down, across]` of `users.antennas`, each with a port for each polarisation. Absent: one."""
    panels: Annotated[Whole, _between(1, 4)] = 1
    """Several face evenly around the device and have directional elements. The better one receives."""
    layers: Annotated[Whole, _between(1, 4)] = 1
    """The highest rank that a device may choose."""

    @property
    def receive_ports(self) -> int:
        return self.polarizations * math.prod(array_shape(self.ports or 1))

    @model_validator(mode="after")
    def _device_fits(self) -> Self:
        _check_subarrays(self.antennas, self.ports or 1, "users")
        ports = f"users.polarizations = {self.polarizations} and users.ports = {list(array_shape(self.ports or 1))}"
        if self.receive_ports > MAX_DEVICE_PORTS:
            raise ValueError(f"ports: {ports} make {self.receive_ports} ports, but the limit is {MAX_DEVICE_PORTS}")
        if self.layers > self.receive_ports:
            raise ValueError(
                f"layers = {self.layers} needs as many receive ports, but {ports} make {self.receive_ports}"
            )
        return self


def link_size(cell: Cell, users: Users) -> int:
    """The entries of one user's channel at one frequency."""
    return math.prod(cell.weighted_shape) * cell.polarizations * users.receive_ports


class Group(Section):
    """Users of the `clusters` model who share their clusters."""

    clusters_deg: Annotated[tuple[tuple[Angle, Annotated[Real, _between(0, 90)]], ...], Field(min_length=1)] = (
        (0.0, 5.0),
    )
    """`[[centre, half-width], ...]`, from boresight. The clusters have equal power."""
    users: Annotated[Whole, _between(1, MAX_USERS)] | None = None
    """Members. Absent: an equal share of what `users.count` leaves."""
    gain_db: Annotated[Real, _between(-300, 0)] = -105.0
    """Each member's path gain, over all its clusters."""
    speed_mps: Speed | None = None
    """Speed at which the members fade. Absent: `users.speed_mps`."""


class Channel(Section):
    """The true channel."""

    model: Literal["geometric", "umi", "uma", "inh", "clusters", "trace"] | Plugin = "geometric"
    """Whence the paths come; `umi`, `uma` and `inh` are TR 38.901, at 0.5 to 100 GHz. Naming a file implies `trace`."""
    file: str | None = None
    """A channel file or folder in any known format, relative to the scenario file; or `builtin:munich-walks`."""
    transmitter: int | str | None = None
    """Which transmitter to take from a file or folder that has several."""
    file_power_dbm: Power | None = None
    """Transmit power behind a file that gives received power and does not state it."""
    grid: Literal["auto"] | bool = "auto"
    """Whether users walk between a file's receivers; `auto` walks on a regular grid."""
    rays_per_cluster: Annotated[Whole, _between(1, 100)] = 3
    """Rays of each cluster of the geometric model."""
    common_share: Annotated[Real, _between(0, 1)] = 0.3
    """Share of the geometric model's clusters that lie on one of the cell's landmarks."""
    landmarks: Annotated[Whole, _between(1, 1000)] = 4
    """Tall scatterers that users anywhere in the cell may have in common."""
    rician_k_db: Annotated[Real, _between(-100, 100)] = 9.0
    """Power of the direct path over all clusters, for a user in line of sight."""
    indoor_share: Annotated[Real, _between(0, 1)] = 0.0
    """Chance that a user of `umi` or `uma` is indoors, on some floor. Neighbours are mostly alike in this."""
    high_loss_share: Annotated[Real, _between(0, 1)] = 0.5
    """Chance that an indoor user's building is of the high-loss kind, with infrared-reflecting glass."""
    car_share: Annotated[Real, _between(0, 1)] = 0.0
    """Chance that an outdoor user of `umi` or `uma` is in a car, which costs 9 ± 5 dB and drives straight on."""
    groups: tuple[Group, ...] = ()
    """`[[channel.groups]]` of the `clusters` model. Absent: the paper's two groups with a common scatterer."""
    cluster_delay_ns: Annotated[Real, _between(0, 10_000)] = 30.0
    """Mean excess delay of the rays inside a cluster."""
    diffuse_share: Annotated[Real, _between(0, 1)] = 0.0
    """Share of each path's power that is scattered around it in angle, delay and Doppler shift."""
    xpr_db: Annotated[Annotated[Real, _between(-30, 100)] | Literal["inf"], BeforeValidator(_infinity_as_word)] = 8.0
    """A scattered ray's power in its own polarisation over that in the other, where the model or the file has none."""
    update_ms: Milliseconds | Literal["auto"] = "auto"
    """How often angles, gains and delays move; phases always turn. `auto`: 6 ms, or less above 1.25 m/s."""
    spherical: bool = False
    """Curve the wavefronts across the array."""
    squint: bool = False
    """Let steering vectors change across the band. A digital array follows them; an analog stage cannot."""


class Blocker(Section):
    """A blocker at a set time."""

    user: int | str | None = None
    """Whom it blocks. Absent: everyone."""
    start_s: Seconds = 0.0
    """When it comes."""
    duration_s: Annotated[Real, _between(1e-6, 1e6)] = 0.5
    """How long it stays."""
    loss_db: Loss = 20.0
    """Loss on each path that it covers."""
    azimuth_deg: Angle = 0.0
    """Its direction, seen from the user."""
    width_deg: Annotated[Real, _between(0, 360)] = 360.0
    """Arrival azimuths that it covers."""


class Blockage(Section):
    """Passers-by, who block the paths that arrive from their direction."""

    rate_hz: Annotated[Real, _between(0, 100)] = 0.0
    """Blockages a second of any one direction at any one user."""
    duration_s: Annotated[Real, _between(0.001, 1000)] = 0.5
    """Mean time of a blockage."""
    loss_db: Loss = 20.0
    """Loss on a blocked path."""
    width_deg: Annotated[Real, _between(1, 360)] = 30.0
    """Arrival azimuths that one passer-by covers."""
    scripted: tuple[Blocker, ...] = ()
    """`[[blockage.scripted]]` blockers."""


class Covariance(Section):
    """Uplink sounding, and what the base station learns from it."""

    estimator: Literal["windowed", "tracked", "sample", "genie"] | Plugin = "windowed"
    """`genie` is the present truth, free."""
    window_ms: Milliseconds = 20.0
    """Windows do not overlap; an estimate is made, and groups are formed, as each one ends."""
    soundings: Annotated[Whole, _between(1, 1000)] = 4
    """Soundings in a window, evenly spaced."""
    tones: Annotated[Whole, _between(1, 256)] = 4
    """Subcarriers of one user's sounding, spread over the band. They share its power."""
    tone_khz: Annotated[Real, _between(1, 1e6)] = 120.0
    """Width of a sounding subcarrier."""
    uplink_carrier_ghz: Carrier | None = None
    """Absent: 27/28 of the downlink carrier in FDD, and the same carrier in TDD."""
    noise: bool = True
    """`false` sounds without noise."""
    depth_db: Annotated[Real, _between(3, 60)] = 30.0
    """How far under a user's strongest path the estimators look."""
    max_paths: Annotated[Whole, _between(1, 64)] = 16
    """Most paths fitted to a user. One who needs more is learned as a spread spectrum."""


class Csit(Section):
    """Downlink training and the reports that follow."""

    feedback: Literal["quantized", "analog", "ideal", "sounding"] | Plugin = "quantized"
    """`ideal` is exact, immediate and free. A plug-in, or `sounding` in TDD, serves `jsdm`, `adaptive`, `full-csit`."""
    predictor: Literal["none", "wiener"] = "none"
    """With `wiener`, the station of those three schemes predicts from a user's last four soundings or reports."""
    period_ms: Milliseconds | Literal["auto", "coherence"] = "auto"
    """Time between a user's reports. `auto`: the station's best choice; `coherence`: its present coherence time."""
    delay_ms: Annotated[Real, _between(0, 1e6)] = 1.0
    """From measuring a report to its use, besides any queueing. With 0, it serves the frame of its measurement."""
    uplink_mbps: Annotated[Real, _between(1e-6, 1e9)] | None = None
    """Capacity that the reports share. Absent: no limit in FDD, and what the uplink's symbols carry in TDD."""
    bits: Annotated[Whole, _between(2, 32)] = 8
    """Bits for each complex coefficient; the real part gets an odd one."""
    analog_bits: Annotated[Real, _between(0.01, 32)] = 2.0
    """Bits of data that an uplink symbol carries. It prices `analog` and `sounding`, and sizes the uplink of TDD."""
    noise: bool = True
    """`false` takes the noise off the downlink pilots, analog feedback and the soundings of `sounding`."""
    pilots: Literal["orthogonal", "shared"] = "orthogonal"
    """JSDM's pilots: `Σ b_g` orthogonal ones, or `max b_g` that the groups share, with their leakage."""
    coherence_ms: Milliseconds | None = None
    """Fixes every user's coherence time. Absent: 0.423 / f_D at its present speed, at most 100 ms."""
    coherence_mhz: Annotated[Real, _between(0.001, 10_000)] | None = None
    """Fixes every user's coherence bandwidth. Absent: 1 / (5 σ) for its own delay spread, at most the bandwidth."""
    bands: Annotated[Whole, _between(1, 1024)] | None = None
    """The standard's fixed grid: a report holds each band's eigenvectors, and a codebook's is just the standard's."""
    type2_beams: Annotated[Whole, _between(1, 16)] = 4
    """Codebook beams in a `type2` report."""
    type2_combination: Annotated[Whole, _between(1, 9)] | None = None
    """The standard's parameter combination for `type2-r16`, `-r17` (1 to 8) or `-r18`. Absent: each one's best."""
    type2_time_units: Annotated[Whole, _between(1, 8)] | None = None
    """`N4`: the time units of a `type2-r18` report. Absent: 2, 4 or 8, as the period and the speed need."""
    uplink_price: Annotated[Real, _between(0, 1000)] = 1.0
    """Downlink bits that one bit of feedback is worth, when the station chooses periods or `adaptive` stops reports."""


class Scheduler(Section):
    """User selection, in every frame."""

    algorithm: Literal["greedy1", "greedy2", "exact1", "exact2", "all"] | Plugin = "greedy2"
    """The paper's two problems, solved greedily or exactly; `all` has every scheme serve everyone that it can."""
    epsilon: Annotated[Real, _between(0, 1)] = 0.0
    """Angular frequency that problem 2 leaves to each user alone. On a planar array, a share of all bins."""
    fairness: Literal["proportional", "none"] = "proportional"
    """`none` is the paper's rule. Otherwise a set that is built by rate competes with the algorithm's."""
    fairness_ms: Milliseconds = 100.0
    """Memory of the mean rate behind proportional fairness."""
    group_similarity: Annotated[Real, _between(0.01, 1)] = 0.8
    """Users whose angular spectra correlate this well form a group."""
    max_layers: Count | None = None
    """The most layers that a cell sends in a frame. Absent: as many as it has RF chains."""
    time_limit_s: Annotated[Real, _between(0.001, 3600)] = 10.0
    """For one exact selection. After it the best set so far is served, with a warning."""


class Precoder(Section):
    """Beams, and the hardware that makes them."""

    prebeamformer: Literal["slnr", "bd"] = "slnr"
    """Leakage-based, or the paper's approximate block diagonalization."""
    beams_per_group: Count | Literal["auto"] = "auto"
    """`b_g`. `auto`: the group's modes above the rank floor."""
    rank_floor_db: Annotated[Real, _between(0, 120)] = 20.0
    """Modes and paths this far under the strongest occupy no bin, get no beam, and are not nulled by `bd`."""
    rf_chains: Count | None = None
    """Limit on the layers, and on `Σ b_g` in all polarisations. Each reaches every position. Absent: one an antenna."""
    phase_bits: Annotated[Whole, _between(1, 32)] | None = None
    """Resolution of a constant-modulus analog stage; without `rf_chains`, one chain a beam. Absent: unconstrained."""
    method: Literal["scheme"] | Plugin = "scheme"
    """A plug-in makes the beams in place of each scheme's own precoder."""


class Link(Section):
    """From SINR to bits."""

    rate: Literal["shannon", "nr"] = "shannon"
    """`nr` has modulation and coding schemes, block errors, link adaptation and HARQ."""
    outage_snr_db: Annotated[Real, _between(-100, 100)] = -6.0
    """A path is usable if all the power, in a beam along it, reaches this SNR."""
    overhead: Annotated[Real, _between(0, 0.99)] = 0.0
    """Share that the data lose to what is not billed otherwise: the cyclic prefix, guard bands and control."""
    receiver_pilots: Annotated[Whole, _between(1, 100_000)] | None = None
    """From so many pilots a device estimates its layers and its interference. Absent: it knows both exactly."""
    mcs_table: Literal["qam64", "qam256"] = "qam256"
    """Table 5.1.3.1-1 or 5.1.3.1-2 of TS 38.214."""
    target_bler: Annotated[Real, _between(0.001, 0.5)] = 0.1
    """Block error rate of first transmissions that the outer loop aims at."""
    harq_delay_ms: Annotated[Real, _between(0, 1000)] = 4.0
    """From a transmission until its acknowledgement and CQI can be used."""
    harq_attempts: Annotated[Whole, _between(1, 16)] = 4
    """Transmissions of a block before it is dropped."""


class Hardware(Section):
    """Imperfections. Each error is an rms value, drawn for each user or chain, and the station is never told it."""

    evm: Annotated[Real, _between(0, 1)] = 0.0
    """Every transmitter's distortion, which follows its beams and includes fast phase noise. Typical: 0.035."""
    calibration_db: Annotated[Real, _between(0, 20)] = 0.0
    """Between the gains of a station's chain in its uplink and in its downlink. Typical: 0.5."""
    calibration_deg: Annotated[Real, _between(0, 180)] = 0.0
    """Between their phases. Typical: 5."""
    carrier_offset_hz: Annotated[Real, _between(0, 10_000)] = 0.0
    """What is left of a device's offset in frequency after its tracking. Typical: 100."""
    phase_walk_deg: Annotated[Real, _between(0, 3600)] = 0.0
    """How far a device's common phase walks in 1 ms. Typical: 10."""
    timing_offset_ns: Annotated[Real, _between(0, 10_000)] = 0.0
    """Between a device's uplink and its downlink. Typical: 20."""
    timing_drift_ppb: Annotated[Real, _between(0, 100_000)] = 0.0
    """Of a device's clock against the station's. Typical: 100."""
    speed_error: Annotated[Real, _between(0, 3)] = 0.0
    """Relative, in the speed that a device tells. Typical: 0.3."""


class Traffic(Section):
    """What the users ask for."""

    model: Literal["full-buffer", "ftp3", "cbr"] = "full-buffer"
    """`ftp3` is 3GPP FTP model 3, Poisson files; `cbr` is a constant bit rate with a deadline."""
    load_mbps: Annotated[Real, _between(0, 1e5)] = 50.0
    """Mean rate offered to each user."""
    file_mbytes: Annotated[Real, _between(1e-4, 1e4)] = 0.5
    """Size of an `ftp3` file."""
    packet_ms: Milliseconds = 10.0
    """Time between two `cbr` packets."""
    deadline_ms: Milliseconds = 20.0
    """What is left of a `cbr` packet of this age is dropped."""


class Output(Section):
    """Logs, and the paired runs behind the report."""

    interval_ms: Milliseconds = 50.0
    """Logging interval of `users.parquet`."""
    warmup_s: Seconds | None = None
    """Logged, but left out of the summary. Absent: the slowest scheme's start. At most a quarter of the run."""
    bound: Literal["auto"] | bool = "auto"
    """Run again with free knowledge, as a reference for each scheme. `auto`: when a report is written."""
    losses: bool = False
    """Split the distance from that reference to the net rate by cause, with paired runs."""
