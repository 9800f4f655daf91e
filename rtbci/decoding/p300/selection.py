"""The stage behind the speller: `select` and `flash:` markers and the EEG in; evidence and commands out."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy.special import softmax

from rtbci.arrays import BoolArray, FloatArray
from rtbci.decoding.gate import CONTROLS, Gate
from rtbci.decoding.p300.disturbances import ElectrodeNoise, FlashOrder
from rtbci.decoding.p300.doubts import Doubts
from rtbci.decoding.p300.model import ResponseModel, load_response
from rtbci.decoding.p300.response import BAND_HZ, OFFSETS_S, Judge, Response, Sums
from rtbci.decoding.p300.settings import FlashSettings
from rtbci.errors import Problem, RtbciError
from rtbci.signal.channels.places import Places
from rtbci.signal.cues import FLASH, OUTCOME, SELECT, START, VOID_TRIAL
from rtbci.signal.epochs import Epoch, EpochCutter, Epochs
from rtbci.signal.events import Agenda, Control, Event, Marked
from rtbci.signal.filters import butterworth
from rtbci.signal.stage import Setup, Snapshot, Stage
from rtbci.signal.streams import COMMANDS, GROSS, VOID, Blocks, Chunk, Stream
from rtbci.text import listing

_PLACES = ("Pz", "Cz", "Fz", "P3", "P4", "PO7", "PO8", "Oz", "C3", "C4")
_FROM_PZ_DEGREES = 95.0  # how far from Pz an automatically chosen electrode may lie
_MIN_FLASHES = 12  # before a selection can be answered or learnt from
_MAX_FLASHES = 1000  # after which a selection is closed
_SETTLED_AFTER = 300  # flashes, after which the noise estimate counts as stable
_JUDGE_ANEW_EVERY = 24  # flashes between refits of the filters, while the noise is unsettled or disturbed
_DISTURBED = 1.2  # times the most noise of clean EEG; from here on, the filters are fitted to the selection's own
_WELL_KNOWN = 0.5  # from this known share on, the noise of a disturbed answer would harm the response more than it adds
_LASTING_FLASHES = 30  # longer than a blink lasts, or a random order looks fixed
_USUAL_AFTER = 100  # flashes, which show how loud each electrode usually is
_FROM_LAST_VISIT = 300  # flashes that a model's noise counts for


@dataclass(frozen=True)
class KeysExpected(Event):
    """From the sample lane: each key's prior probability, shape (n_keys,)."""

    shares: FloatArray


@dataclass
class Selection:
    """The flashes of one selection so far, with their epochs."""

    wanted: int | None = None  # the index of the target key, if it is known
    epochs: list[FloatArray] = field(default_factory=list)
    lit: list[BoolArray] = field(default_factory=list)
    n_rejected: int = 0  # flashes that were rejected, for gross artifacts or no EEG
    order: FlashOrder = field(default_factory=FlashOrder)
    is_disturbed: bool = False  # its noise is well above the learnt one

    def arrays(self) -> tuple[FloatArray, BoolArray]:
        """The epochs, (n_flashes, size), and which keys were lit, (n_flashes, n_keys)."""
        return np.array(self.epochs), np.array(self.lit)


@dataclass(frozen=True)
class CalibrationAsked(Event):
    """Before any sample: select nothing, learn from every flash, and add each selection to this list."""

    selections: list[Selection]


class FlashDetector(Stage):
    """The P300 detector. It gathers evidence flash by flash, and gives a command when one key is sure enough."""

    def __init__(self, settings: FlashSettings, setup: Setup) -> None:
        signal = setup.signal
        places = Places(setup.signal)
        if signal.sfreq < 2.5 * BAND_HZ[1]:
            raise RtbciError(f"The speller needs a rate of {2.5 * BAND_HZ[1]:g} Hz or more. Raise the amplifier's.")
        model = None if setup.model is None else load_response(setup.model)
        named, source = (model.ch_names, "The model") if model else (settings.channels, f"{setup.table}.channels")
        self._channels = places.around(_PLACES, _FROM_PZ_DEGREES, named, source)
        self._electrodes = [signal.ch_names[i] for i in self._channels]
        self._notices = places.notices
        self._response = Response.unknown(len(self._channels))
        if model:
            self._response = replace(model.response, n_epochs=min(model.response.n_epochs, _FROM_LAST_VISIT))
        self._settings = settings
        self._keys = settings.choices
        self._stimuli = settings.stimuli
        self._uniform_prior = self._expected = np.isin(self._stimuli, self._keys) / len(self._keys)
        self._takes_others = settings.flashes == "markers" or not setup.host.age_s
        self._filter = butterworth(2, *BAND_HZ, signal.sfreq)
        self._cutter = EpochCutter(Epochs([f"{FLASH}*"], 0, OFFSETS_S[-1]), len(self._channels), signal.sfreq)
        self._boundaries = Agenda[str]()  # the markers that open or close a selection, and the run's controls
        self._half_sample_s = 0.5 / signal.sfreq
        self.streams = {"evidence": Stream.labelled("evidence", self._keys), "commands": COMMANDS}
        self._selection: Selection | None = None
        self._judge: Judge | None = None
        self._shares: FloatArray = np.zeros(len(self._uniform_prior))
        self._means = np.zeros((2, len(self._response.total)))  # the mean target and non-target epochs, for display
        self._n_learnt = 0
        self._last: tuple[float | None, str | None] = None, None  # the last command's time and key
        self._no_answer_reason = ""
        self._unknown: dict[str, None] = {}  # names in flash markers that are no key, as an ordered set
        self._gate = Gate()
        self._calibration: list[Selection] | None = None
        self._noise = ElectrodeNoise(self._electrodes)
        self._loud: list[str] = []  # the electrodes that were in the way of the last selection
        self._is_order_fixed = False
        self._doubts = Doubts()

    @classmethod
    def build(cls, settings: FlashSettings, setup: Setup) -> Self:
        return cls(settings, setup)

    def on(self, event: Event) -> None:
        match event:
            case CalibrationAsked(selections):
                self._calibration = selections
            case KeysExpected(shares):
                self._expected = np.pad(shares, (0, len(self._stimuli) - len(shares)))
            case Marked(time, text) if event.is_own or isinstance(event, Control) or self._takes_others:
                self._cutter.mark(event)
                if text.partition(":")[0].strip() == SELECT:
                    self._boundaries.add(time - self._half_sample_s, text)
                elif text.startswith((OUTCOME, VOID_TRIAL)) or text in CONTROLS:
                    # These do not wait for the epochs that are under way.
                    self._boundaries.add(time - OFFSETS_S[-1], text)

    def process(self, chunk: Chunk) -> Blocks:
        if chunk.starts_segment:
            self._filter.reset()
        samples = self._filter.process(chunk.samples[:, self._channels])
        rows = []
        for epoch in self._cutter.cut(replace(chunk, samples=samples, states=chunk.states[self._channels])):
            self._apply_boundaries(epoch.onset)
            rows.append(self._weigh(epoch))
        self._apply_boundaries(chunk.times[-1] - OFFSETS_S[-1])
        return {name: own.join([r[name] for r in rows if name in r]) for name, own in self.streams.items() if rows}

    def _apply_boundaries(self, time: float) -> None:
        """Open and close selections, as the markers up to `time` ask."""
        for text in self._boundaries.due(time):
            kind, _, wanted = (part.strip() for part in text.partition(":"))
            if text != START:
                self._close_selection()
            self._gate.hear(text)
            if kind == SELECT and self._gate.is_open:
                self._selection = Selection(self._keys.index(wanted) if wanted in self._keys else None)
                if self._response.n_epochs >= _USUAL_AFTER:
                    self._noise.learn(self._response.channel_variances)

    def _weigh(self, epoch: Epoch) -> Blocks:
        """Add one flash's epoch to the selection, and return any evidence and command."""
        selection = self._selection
        names = epoch.marker.removeprefix(FLASH).split()
        if len(self._unknown) < 20:
            self._unknown |= dict.fromkeys(name for name in names if name not in self._stimuli)
        if not selection:
            return {}
        selection.order.add(names)
        if (epoch.flags & (GROSS | VOID)).any() or epoch.states.all():
            selection.n_rejected += 1
            return {}
        moments = np.column_stack([np.interp(OFFSETS_S, epoch.offsets_s, one) for one in epoch.samples.T])
        selection.epochs.append(self._response.observe(moments.reshape(1, -1))[0])
        selection.lit.append(np.isin(self._stimuli, names))
        n_flashes = len(selection.epochs)
        if n_flashes < _MIN_FLASHES or self._calibration is not None:
            return {}
        self._shares = self._shares_of(selection)
        rows = {"evidence": self.streams["evidence"].block(np.array([epoch.time]), self._shares[: len(self._keys)])}
        if self._shares.max() >= self._settings.confidence:
            key = self._keys[int(self._shares.argmax())]
            self._last = epoch.time, key
            rows["commands"] = COMMANDS.events([(epoch.time, key)])
        if "commands" in rows or n_flashes >= _MAX_FLASHES:
            self._close_selection()
        return rows

    def _shares_of(self, selection: Selection) -> FloatArray:
        """Each key's probability. What they leave of 1 belongs to no key, or to a rhythm."""
        judge, sums = self._sums_of(selection)
        expected = self._expected if selection.wanted is None or self._settings.is_prior_tested else self._uniform_prior
        # Beforehand, it is as likely that the person attends to no key as to any.
        of_no_key = 0.0
        if selection.order.is_fixed:
            of_no_key = np.logaddexp(of_no_key, judge.evidence_of_rhythm(sums))
        of_keys = judge.evidence(sums) + np.log(expected + 1e-300)
        return softmax(np.append(of_keys, of_no_key))[:-1] * (expected > 0)

    def _sums_of(self, selection: Selection) -> tuple[Judge, Sums]:
        """The selection's sums, by filters that suit its noise."""
        epochs, lit = selection.arrays()
        is_changing = selection.is_disturbed or self._response.n_epochs < _SETTLED_AFTER
        if not self._judge or (is_changing and not len(epochs) % _JUDGE_ANEW_EVERY):
            self._judge = self._judge_for(selection)
        sums = self._judge.sums(epochs, lit)
        risen = self._lasting(self._noise.risen(epochs), selection)
        if not selection.is_disturbed and (sums.chance > _DISTURBED or risen):
            selection.is_disturbed = True
            self._judge = self._judge_for(selection)
            sums = self._judge.sums(epochs, lit)
        return self._judge, sums

    def _judge_for(self, selection: Selection) -> Judge:
        response = self._doubts.guess(self._response)
        if selection.is_disturbed:
            return Judge(response.in_noise_of(np.array(selection.epochs)), is_disturbed=True)
        return Judge(response)

    def _lasting(self, electrodes: list[str], selection: Selection) -> list[str]:
        """Those of the loud `electrodes` whose noise is lasting.

        One blink can fill a short selection, so there an electrode counts only if it was loud in the last too.
        """
        is_long = len(selection.epochs) >= _LASTING_FLASHES
        return [name for name in electrodes if is_long or name in self._loud]

    def _close_selection(self) -> None:
        selection = self._selection
        shares = self._shares
        if selection:
            if len(selection.epochs) >= _MIN_FLASHES:
                self._loud = self._lasting(self._noise.loud(np.array(selection.epochs)), selection)
                self._is_order_fixed = selection.order.is_fixed and len(selection.epochs) >= _LASTING_FLASHES
                self._learn(selection, shares)
            self._no_answer_reason = (
                "" if shares.max() >= self._settings.confidence else self._why_not(selection, shares)
            )
        self._selection = self._judge = None
        self._shares = np.zeros_like(shares)

    def _learn(self, selection: Selection, shares: FloatArray) -> None:
        """Learn from the wanted key if it is known, or else from an answer. Noise could explain anything less."""
        epochs, lit = selection.arrays()
        if selection.wanted is not None:
            shares = 1.0 * (np.arange(len(shares)) == selection.wanted)
        elif self._response.known_share > _WELL_KNOWN and (selection.is_disturbed or self._noise.risen(epochs)):
            return
        # A disturbed selection is weighed against the usual noise, so that it counts for less.
        judge = self._judge if self._judge and not selection.is_disturbed else Judge(self._response)
        sums = judge.sums(epochs, lit)
        if shares.max() < self._settings.confidence:
            if not selection.order.is_fixed and not selection.is_disturbed:
                self._doubts.add(sums, shares, self._response)
            return
        self._response.learn(shares @ sums.totals, float(shares @ sums.weights))
        self._doubts.settle(self._response, self._uniform_prior)
        if self._calibration is not None:
            self._calibration.append(selection)
        is_lit = lit[:, shares.argmax()]
        if 0 < is_lit.sum() < len(lit):
            self._n_learnt += 1
            self._means += ([epochs[is_lit].mean(axis=0), epochs[~is_lit].mean(axis=0)] - self._means) / self._n_learnt

    def _why_not(self, selection: Selection, shares: FloatArray) -> str:
        if selection.n_rejected > len(selection.epochs) / 2:
            return f"{selection.n_rejected} flashes had gross artifacts or no EEG"
        if len(selection.epochs) < _MIN_FLASHES:
            return "there were too few flashes"
        if self._loud:
            return f"the noise on {listing(self._loud)} was too large"
        if self._is_order_fixed:
            return "the flashes came in a fixed order, so a rhythm such as the heartbeat could explain the EEG"
        if shares.sum() < 0.5:
            return "no key drew a response, so the person may have looked away"
        return f"the likeliest key, {self._keys[int(shares.argmax())]}, reached only {math.floor(100 * shares.max())} %"

    def status(self) -> Snapshot:
        decoder = {"classes": self._keys, "last_command_time": self._last[0], "last_command": self._last[1]}
        withheld = f"the last selection gave no answer, as {self._no_answer_reason}" if self._no_answer_reason else None
        more = {"withheld": withheld, "threshold": self._settings.confidence, "trials_learnt": self._n_learnt}
        unknown = Problem(f"Flashes name keys that the config lacks: {listing(list(self._unknown))}. Add them.", False)
        means = self._means.reshape(2, len(OFFSETS_S), -1)
        best = int(np.ptp(means[0] - means[1], axis=0).argmax())
        curves = {"electrode": self._electrodes[best], "times_s": OFFSETS_S.tolist(), "uv": means[..., best].tolist()}
        facts = {"learnt": ResponseModel(self._electrodes, replace(self._response)), "responses": curves}
        problems = list(self._cutter.problems())
        if self._unknown:
            problems.append(unknown)
        if self._loud:
            problems.append(
                Problem(
                    f"The noise on {listing(self._loud)} is far above the usual, so keys are slow or get no answer. "
                    "Check the contact there, and ask the person not to chew, talk or move."
                )
            )
        if self._is_order_fixed:
            problems.append(
                Problem(
                    "The flashes come in a fixed order, so a rhythm such as the heartbeat can look like a response. "
                    "Only a calibrated response can be told from it. Have the program shuffle each round.",
                    taints_results=True,
                )
            )
        about: dict[str, object] = {"speller_electrodes": ", ".join(self._electrodes)}
        job = {"what": "Selects by counted flashes", "electrodes": self._electrodes}
        return Snapshot(
            {"decoder": decoder | more, "job": job}, problems, self._notices, about, facts if self._n_learnt else {}
        )
