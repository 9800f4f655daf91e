"""The processing pipeline: it takes chunks of samples, and returns the new rows of every output stream."""

import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import reduce
from operator import or_
from pkgutil import resolve_name
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from rtbci.arrays import FloatArray, check_shape, one_blas_thread
from rtbci.connectivity.fit.checks import ModelChecks
from rtbci.connectivity.settings import Frozen
from rtbci.errors import RtbciError
from rtbci.paradigms.class_bars import ClassBars
from rtbci.pipeline.config import Config
from rtbci.settings import MAX_SFREQ_HZ, MIN_SFREQ_HZ
from rtbci.signal.average import RunningAverage
from rtbci.signal.channels.columns import Channel
from rtbci.signal.channels.plan import describe_input
from rtbci.signal.epochs import EpochCutter, Epochs
from rtbci.signal.events import (
    ClockRead,
    Control,
    Event,
    FreezeAsked,
    HopEnded,
    LaneFailed,
    Marked,
    Published,
    SamplesEnded,
)
from rtbci.signal.resample import Resampler
from rtbci.signal.stage import Chain, Host, Lane, Setup, Snapshot, Stage
from rtbci.signal.streams import RESERVED, SCENE, Blocks, Chunk
from rtbci.signal.timeline import Timeline
from rtbci.signal.windows import Window, Windows

_ROWS_AT_ONCE = 4096  # a longer input is processed in parts of this many samples


class Pipeline:
    """Runs every enabled stage over a stream of samples. It holds no socket, thread, file or clock.

    Any chunking of the same samples gives the same output. Stages run in one of two lanes: the sample lane for every
    chunk, and the hop lane for every analysis window. The service runs `feed` on one thread, and `work` and `hop` on
    another; `run` and `process` take them in turn.
    """

    def __init__(
        self,
        config: Config,
        ch_names: Sequence[str | Channel],
        sfreq: float,
        model: str | os.PathLike[str] | Any = None,
        *,
        host: Host | None = None,
    ) -> None:
        if not MIN_SFREQ_HZ <= sfreq <= MAX_SFREQ_HZ:
            raise RtbciError(
                f"The rate is {sfreq:g} Hz, and rtbci takes {MIN_SFREQ_HZ:g} to {MAX_SFREQ_HZ:g} Hz. "
                "Give the true rate, which for a live stream is input.sfreq_hz."
            )
        self.config = config
        hops = config.connectivity
        channels = [name if isinstance(name, Channel) else Channel(str(name)) for name in ch_names]
        self.input = describe_input(channels, float(sfreq), config.input)
        self.resampler = Resampler(self.input.sfreq, hops.rate_for(self.input.sfreq))
        self.stages: dict[str, Stage] = {}  # by table
        self._chain = Chain(self.stages.values())
        self._cutters = dict[Stage, EpochCutter]()
        self.average: RunningAverage | None = None
        setup = Setup(config, model, host or Host(), self.input, self.input, self.resampler.sfreq, self.send)
        for setup.table, settings in config.stage_tables():
            if settings.is_wanted(has_model=model is not None and not config.takes_model):
                for needed in settings.needs:
                    self._add(needed, resolve_name(needed), settings, setup)
                self._add(setup.table, resolve_name(settings.stage), settings, setup)
        if model is not None and SCENE.name not in setup.streams:
            self._add("class bars", ClassBars, None, setup)
        self.signal = setup.signal
        self.streams = setup.streams
        self.hop_streams = setup.hop_streams
        self.is_control = setup.is_control
        urgent_first = sorted(self.stages.values(), key=self._can_wait)
        self._lanes = {lane: [stage for stage in urgent_first if stage.lane == lane] for lane in get_args(Lane)}
        self.timeline = Timeline(self.input.sfreq, self.signal.columns)
        history_s = max(hops.band_windows_s.values(), default=0.0)
        self.windows = Windows(len(self.signal.ch_names), self.resampler.sfreq, hops.window_s, hops.hop_s, history_s)

    def _add(self, name: str, kind: Any, settings: Any, setup: Setup) -> None:
        """Build a stage of class `kind`, and register it with its streams."""
        try:
            stage = kind.build(settings, setup)
        except RtbciError as error:  # a stream may be missing because its stage has failed
            failures = [problem.text for problem in self.status().problems if problem.is_failure]
            raise RtbciError(" ".join([*failures, str(error)])) if failures else error from None
        if taken := set(stage.streams) & {*RESERVED, *setup.streams}:
            remedy = "Leave out the model" if "commands" in taken and setup.model else "Rename that of your own stage"
            raise RtbciError(f"Two streams are named {min(taken)!r}. {remedy}.")
        self.stages[name] = stage
        setup.streams |= stage.streams
        if stage.lane == "hop":
            setup.hop_streams |= stage.streams
        if stage.epochs:
            self._cutters[stage] = EpochCutter(stage.epochs, len(setup.signal.ch_names), setup.signal.sfreq)

    def _can_wait(self, stage: Stage) -> bool:
        """True if `stage` may run late in the sample lane.

        Rows that act on a person, and those that they are made from, leave before all others.
        """
        is_read = any(name in other.reads for other in self.stages.values() for name in stage.streams)
        return (
            stage.lane == "sample"
            and not is_read
            and all(one.role in ("feature", "status") for one in stage.streams.values())
        )

    def process(self, samples: ArrayLike, timestamps: ArrayLike | None = None) -> Blocks:
        """The new rows of every stream, for `samples` (n_samples, n_channels) in µV.

        Without `timestamps`, sample k is at k / sfreq. A row's time is that of the newest sample that it used.
        """
        samples = np.asarray(samples)
        check_shape(samples, len(self.input.ch_names))
        stamps = None if timestamps is None else np.asarray(timestamps, np.float64)
        if stamps is not None and stamps.shape != (len(samples),):
            raise RtbciError(f"There are {len(samples)} samples but {stamps.size} timestamps. Give one per sample.")
        with one_blas_thread():
            return self.join(self.run(samples, stamps))

    def run(self, samples: FloatArray, timestamps: FloatArray | None) -> Iterator[Blocks]:
        """Run both lanes in turn, with no hop skipped and no work deferred."""
        for chunk in self.cleaned(samples, timestamps):
            yield from self._run_sample_lane(chunk, works=True)
            while window := self.windows.pop():
                yield from self.hop(window)
                self.send(HopEnded(window))
                self._chain.finish_work()
        self.send(SamplesEnded())

    def cleaned(self, samples: FloatArray, timestamps: FloatArray | None, works: bool = True) -> Iterator[Chunk]:
        """Yield the cleaned chunks that the stages get, for `samples` (n_samples, n_channels)."""
        return self.clean(self.chunks(samples, timestamps), works)

    def chunks(self, samples: FloatArray, timestamps: FloatArray | None) -> Iterator[Chunk]:
        """Yield evenly spaced chunks with all of the input's columns, not yet cleaned."""
        for start in range(0, len(samples), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            stamps = None if timestamps is None else timestamps[part]
            yield from self.timeline.process(samples[part].astype(np.float64), stamps)

    def clean(self, chunks: Iterable[Chunk], works: bool = True) -> Iterator[Chunk]:
        """Pass each chunk through every stage that changes the signal. With `works`, run deferred work too."""
        return self._chain.cleaned(chunks, works)

    def feed(self, samples: FloatArray, timestamps: FloatArray | None) -> Iterator[Blocks]:
        """Run the sample lane alone. Each stage's rows are yielded before the next stage runs."""
        for chunk in self.cleaned(samples, timestamps, works=False):
            yield from self._run_sample_lane(chunk, works=False)

    def _run_sample_lane(self, chunk: Chunk, works: bool) -> Iterator[Blocks]:
        for stage in self._lanes["sample"]:
            inputs = self._cutters[stage].cut(chunk) if stage.epochs else (chunk,)
            for data in inputs:
                yield from self._share(stage.process(data), chunk.times[-1])
            if works and stage.has_work:
                yield from self._share(stage.work(), chunk.times[-1])
        if average := self.average:
            average.add(chunk)
        self.windows.push(self.resampler.process(chunk))  # last, as a hop may depend on the stages above

    def hop(self, window: Window) -> Iterator[Blocks]:
        """Run the hop lane on one analysis window."""
        for stage in self._lanes["hop"]:
            yield from self._share(stage.process(window), window.time)

    def has_work(self, lane: Lane) -> bool:
        """True if a stage of `lane` has deferred work."""
        return any(stage.has_work for stage in self._lanes[lane])

    def work(self, lane: Lane) -> Iterator[Blocks]:
        """Run one step of the deferred work of each stage in `lane`."""
        for stage in self._lanes[lane]:
            if stage.has_work:
                yield from self._share(stage.work(), self.timeline.time)

    def read_clock(self, lane: Lane, time: float, has_signal: bool) -> Iterator[Blocks]:
        """Tell the stages of `lane` the clock's time, and yield the rows that they answer with."""
        for stage in self._lanes[lane]:
            yield from self._share(stage.on(ClockRead(time, has_signal)), time)

    def tables(self, lane: Lane) -> list[str]:
        """The names of the config tables whose stages run in `lane`."""
        return [name for name, stage in self.stages.items() if stage.lane == lane]

    def _share(self, blocks: Blocks | None, time: float) -> Iterator[Blocks]:
        """Tell every stage of the new `blocks`, and yield those that have rows."""
        if blocks:
            self._chain.send(Published(blocks, time))
            yield {name: block for name, block in blocks.items() if len(block.times)}

    def join(self, outputs: Iterable[Blocks]) -> Blocks:
        """Concatenate `outputs` into one block for each stream."""
        collected = defaultdict(list)
        for blocks in outputs:
            for name, block in blocks.items():
                collected[name].append(block)
        return {name: stream.join(collected[name]) for name, stream in self.streams.items()}

    def send(self, event: Event) -> None:
        """Send `event` to every stage. A marker also goes to the epoch cutters."""
        self._chain.send(event)
        if isinstance(event, Marked):
            for cutter in self._cutters.values():
                cutter.mark(event)
            if average := self.average:
                average.cutter.mark(event)

    def average_around(self, wanted: Epochs | None) -> None:
        """Start a new running ERP `average` of these epochs, or stop it with None. Any thread may call this."""
        self.average = RunningAverage(wanted, len(self.signal.ch_names), self.signal.sfreq) if wanted else None

    def mark(self, time: float, text: str) -> bool:
        """Add a marker on the samples' clock, such as a cue, or a control such as `rtbci:pause`.

        Returns True for a control, which will be among the `events` once it acts.
        """
        is_control = self.is_control(str(text)) and not np.isnan(time)
        event_class = Control if is_control else Marked
        self.send(event_class(time, str(text)))
        return is_control

    def reset(self, lane: Lane) -> None:
        """Restart the stages of a lane, after it has failed."""
        Chain(self._lanes[lane]).send(LaneFailed())

    def close(self) -> None:
        """Close every stage."""
        for stage in self.stages.values():
            stage.close()

    def status(self, *tables: str) -> Snapshot:
        """The merged status of all stages, or of the enabled ones among `tables`."""
        chosen = [stage for name, stage in self.stages.items() if name in tables or not tables]
        lost = [problem for stage in chosen if stage.epochs for problem in self._cutters[stage].problems()]
        return reduce(or_, (stage.status() for stage in chosen), Snapshot(problems=lost))

    @property
    def problems(self) -> list[str]:
        """What is wrong or was left out, in plain sentences."""
        return [problem.text for problem in self.status().warnings]

    @property
    def ch_names(self) -> list[str]:
        """The channels in use, as the labels spell them."""
        return list(self.signal.ch_names)

    # The rest are shortcuts to single stages, for users' programs.

    def _stage(self, table: str) -> Any:
        if table not in self.stages:
            raise RtbciError(f"{table.capitalize()} is off. Turn it on under [{table}].")
        return self.stages[table]

    def load_sham(self, seconds: ArrayLike, values: ArrayLike) -> None:
        """Load the values that a sham protocol shows, indexed by seconds of training."""
        if "feedback" in self.stages:
            self._stage("feedback").paradigm.load_sham(np.asarray(seconds, np.float64), np.asarray(values, np.float64))

    def calibrate_eog(self, samples: ArrayLike, ch_names: Sequence[str], sfreq: float) -> None:
        """Fit the EOG regression on a recording with the same channels, instead of on the first seconds."""
        samples = np.asarray(samples, np.float64)
        check_shape(samples, len(ch_names))
        self._stage("preprocess").calibrate_eog(samples, ch_names, sfreq)

    def freeze(self, parts: Collection[str] = get_args(Frozen)) -> None:
        """Stop adapting exactly these of "order", "delta" and "unmixing". With none, all adapt again."""
        self._stage("connectivity")  # raises if connectivity is off
        self.send(FreezeAsked(frozenset([parts] if isinstance(parts, str) else parts)))

    def model_checks(self) -> ModelChecks | None:
        """The validation checks of the newest connectivity model. None if there is none, or its hop was invalid."""
        with one_blas_thread():
            return self._stage("connectivity").checks()

    @property
    def unmixing(self) -> FloatArray:
        """The unmixing matrix of the newest hop, shape (n_sources, n_channels), for `ch_names`, rows in label order."""
        return self._stage("connectivity").sources.unmixing

    @property
    def patterns(self) -> FloatArray:
        """Each source's scalp pattern in µV, shape (n_sources, n_channels), rows in label order."""
        return self._stage("connectivity").sources.patterns

    @property
    def nearest_electrodes(self) -> list[str | None]:
        """Where each source's pattern peaks, in label order; None for the node of a bad channel."""
        return self._stage("connectivity").sources.nearest(self.ch_names)
