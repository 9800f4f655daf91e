"""The model behind /status."""

from typing import Literal

from pydantic import BaseModel, computed_field

from rtbci.connectivity.fit.checks import ModelChecks
from rtbci.io.losses import Losses

State = Literal["waiting", "warming_up", "running", "degraded"]


class Offer(BaseModel):
    """A stream with the name of the run's own, which has gone. PUT /input takes it, by its `uid`."""

    uid: str
    name: str
    source_id: str
    host: str


class InputStatus(BaseModel):
    """The EEG stream, its timing and its channels."""

    name: str | None = None
    n_channels: int = 0
    sfreq: float | None = None
    effective_sfreq: float | None = None
    jitter_ms: float = 0.0
    gaps: int = 0
    lost_samples: int = 0
    non_finite_values: int = 0
    reconnections: int = 0
    bad_channels: list[str] = []
    channel_states: dict[str, str] = {}
    left_out: list[str] = []
    mains_hz: float | None = None
    unknown_markers: int = 0
    marker_streams: list[str] = []
    other_marker_streams: list[str] = []
    """In sight, and not recorded. input.markers takes them."""
    is_silent: bool = False
    offers: list[Offer] = []
    battery: float | None = None
    """In per cent, if the amplifier tells."""


class QualityStatus(BaseModel):
    """How many hops had a usable signal."""

    valid: bool = False
    """Of the newest hop."""
    hops: int = 0
    invalid_hops: int = 0


class ConnectivityStatus(BaseModel):
    """The MVAR model, and what computes it."""

    order: int | None = None
    delta: float | None = None
    rank: int | None = None
    ica_iterations: int = 0
    solver: str | None = None
    """What keeps the model that slides: "Givens QR" or "running products"."""
    backend: str | None = None
    """What computes the models and measures now: "cpu" or "cuda"."""
    device: str | None = None
    """The GPU's model, or "CPU"."""
    why_no_gpu: str | None = None
    skipped_hops: int = 0
    sfreq: float | None = None
    frozen: list[str] = []
    shedding: list[str] = []
    checks: ModelChecks | None = None


class TvarStatus(BaseModel):
    """The trackers' relative error variance, by channel."""

    rev: dict[str, float] = {}


class CleanStatus(BaseModel):
    """The last three are over about four seconds."""

    eye_components: int
    repairs_bursts: bool
    eyes: float
    bursts: float
    removed_uv: list[float]


class RhythmStatus(BaseModel):
    """The person's alpha peak, the bands in use, and the number of phase triggers sent."""

    fitted: bool = False
    peak_hz: float | None = None
    bands: dict[str, tuple[float, float]] = {}
    triggers: int = 0


class BrainDelay(BaseModel):
    """In milliseconds."""

    filters: float
    estimate: float
    smoothing: float
    hold: float
    transport: float

    @computed_field  # type: ignore[prop-decorator]
    @property
    def total(self) -> float:
        """Until the value shows it. A reward waits for `hold` on top of that."""
        return round(self.filters + self.estimate + self.smoothing + self.transport, 1)


class DelayShares(BaseModel):
    """The longest latency of the last three seconds, in milliseconds: until the sample had arrived, and from then."""

    sender: float
    this_pc: float


class Percentiles(BaseModel):
    """A summary of `n` durations, in milliseconds."""

    p50: float
    p95: float
    p99: float
    max: float
    mean: float
    n: int = 0


class Cue(BaseModel):
    """The calibration cue that is on the screen."""

    number: int
    text: str


class TaskStatus(BaseModel):
    """The bar or cursor task, and its score so far."""

    classes: list[str]
    directions: list[tuple[float, float]]
    target: str | None = None
    is_moving: bool = False
    outcome: str = ""
    hits: int = 0
    misses: int = 0
    timeouts: int = 0
    seconds_to_hit: float | None = None
    bits_per_minute: float = 0.0


class DecoderStatus(BaseModel):
    """The decoder's evidence, and its last command."""

    classes: list[str] = []
    ready: bool = True
    ready_in_s: float = 0.0
    withheld: str | None = None
    last_command: str | None = None
    last_command_time: float | None = None
    threshold: float | None = None
    evidence: dict[str, float] | None = None
    false_per_minute: float | None = None
    trials_learnt: int = 0


class TrainingStatus(BaseModel):
    """The training of a decoder after a calibration."""

    title: str
    is_done: bool = False
    report: str = ""
    model: str | None = None


class AppointmentStatus(BaseModel):
    """Who is in the chair, with which protocol."""

    participant: str | None
    visit: int | None
    run: int | None
    protocol: str
    model: str | None
    stream: str | None
    blinded: bool
    control: str
    """The control condition, where the operator has asked for one and so knows. Otherwise empty."""
    recording: str | None
    finished: bool
    practice: bool = False
    """True for a simulated or replayed signal. Such a run counts for nothing in a study."""
    waits_for_start: bool = False
    """True while a run with no protocol is only an electrode check."""


class StopStatus(BaseModel):
    """A safety stop. POST /protocol/resume lifts it, by its `number`."""

    number: int
    by: Literal["participant", "operator", "screen"]
    why: str

    @property
    def cause(self) -> str:
        who = "participant's screen" if self.by == "screen" else self.by
        return f"The {who} stopped the flashing: {self.why}."

    @property
    def remedy(self) -> str:
        first = {"participant": "Ask how they are. ", "screen": "Check that page. ", "operator": ""}[self.by]
        return f"{first}Only the operator can go on, with Resume in the console."


class ProtocolStatus(BaseModel):
    """Where the paradigm stands, and what the participant is shown."""

    phase: str
    kind: str
    number: int
    count: int
    instruction: str
    valid: bool
    seconds_left: float = 0.0
    value: float = 0.0
    threshold: float = 0.0
    is_adaptive: bool = False
    reward: bool = False
    inhibited: bool = False
    score: int = 0
    reward_rate: float | None = None
    """The rewarded share of the training with no artifact and no inhibit. An adaptive threshold aims at this one."""
    reward_share: float | None = None
    """The rewarded share of the training with no artifact, as in the tables. Inhibited time counts as unrewarded."""
    cue: Cue | None = None
    update_hz: float = 0.0
    hint: str = ""
    display: str = "circle"
    number_of_kind: int = 0
    count_of_kind: int = 0
    task: TaskStatus | None = None
    probabilities: dict[str, float] | None = None
    note: str = ""
    evidence: dict[str, float] | None = None
    answers: list[str] | None = None
    flashing: Literal["unconfirmed", "allowed"] | None = None
    stop: StopStatus | None = None
    refresh_hz: float | None = None
    dropped_frames: int = 0


class RecordingStatus(BaseModel):
    """The file that is being written."""

    path: str
    mb_per_hour: int
    written_mb: float
    closed: bool = False


class Electrode(BaseModel):
    """One electrode's contact, and how to mend it."""

    name: str
    grade: str
    """good, fair or bad."""
    remedy: str
    noise_uv: float | None
    hum_uv: float | None
    impedance_kohm: float | None


class JobStatus(BaseModel):
    """What is trained or decoded, and from which electrodes."""

    what: str
    electrodes: list[str]
    needs_each: bool = False
    """Whether one bad electrode stops it. Otherwise a stand-in is made from its neighbours."""
    why_not: str = ""
    """Why there is no reward now."""


class Headline(BaseModel):
    """Is this run going well, and if not, what is to be done?"""

    level: Literal["good", "wait", "warning", "stop"] = "wait"
    text: str = ""
    advice: str = ""


class Status(BaseModel):
    """The whole answer of /status."""

    state: State
    headline: Headline = Headline()
    job: JobStatus | None = None
    electrodes: list[Electrode] = []
    problems: list[str]
    notices: list[str] = []
    """Those of the problems that only say how the input was understood."""
    appointment: AppointmentStatus | None = None
    input: InputStatus = InputStatus()
    quality: QualityStatus = QualityStatus()
    tvar: TvarStatus = TvarStatus()
    connectivity: ConnectivityStatus = ConnectivityStatus()
    protocol: ProtocolStatus | None = None
    decoder: DecoderStatus | None = None
    clean: CleanStatus | None = None
    rhythms: RhythmStatus | None = None
    brain_delay_ms: BrainDelay | None = None
    recording: RecordingStatus | None = None
    latency_ms: dict[str, Percentiles] = {}
    delay_ms: DelayShares | None = None
    stage_ms: dict[str, Percentiles] = {}
    filter_delay_ms: dict[str, float] = {}
    losses: Losses = Losses()
    withheld_rows: int = 0
    lane_restarts: int = 0


class Source(BaseModel):
    """One ICA source, with a value for each channel in `pattern` and `unmixing`."""

    name: str
    nearest_electrode: str | None
    pattern: list[float]
    unmixing: list[float]


class Sources(BaseModel):
    """The answer of /sources."""

    ch_names: list[str]
    sources: list[Source]
