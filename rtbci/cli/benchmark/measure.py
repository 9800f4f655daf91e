"""Replaying into the real service, and listening from outside."""

import time
import uuid
from collections.abc import Callable, Sequence
from threading import Event, Thread

import numpy as np
import psutil

from rtbci.cli.benchmark.bursts import plant_bursts, training_after
from rtbci.cli.benchmark.echo import bare_echo
from rtbci.cli.benchmark.figures import Arrivals
from rtbci.cli.benchmark.process import ServiceProcess
from rtbci.cli.benchmark.result import ECHO, FORMAT_VERSION, TO_COMMAND, Result, this_machine
from rtbci.cli.benchmark.selections import plant_selections
from rtbci.cli.benchmark.unsent import UnsentRows, with_unsent
from rtbci.errors import RtbciError
from rtbci.io import lsl
from rtbci.io.files import Recording
from rtbci.io.listener import listen_to_all
from rtbci.io.player import Player
from rtbci.pipeline.config import Config

_EVENTS = ("commands", "events", "markers", "triggers", "evidence")  # may rightly stay silent


Traces = dict[str, tuple[np.ndarray, np.ndarray]]  # by stream: seconds into the run, and latency in seconds


def measure(
    recording: Recording,
    config: Config,
    warm_up_s: float,
    seconds: float,
    stop: Event,
    arguments: Sequence[str] = (),
    chunk_s: float = 0.01,
    on_second: Callable[[ServiceProcess], None] = lambda service: None,
) -> tuple[Result, Traces]:
    """Replay the recording into a service of its own, and time every output at an LSL client."""
    name = f"bench{uuid.uuid4().hex[:8]}"
    if bursts := plant_bursts(recording, config):
        recording = bursts.recording
        config = training_after(warm_up_s, config)
    if selections := plant_selections(recording, config):
        recording = selections.recording
        config = selections.config
    renamed = config.model_copy(update={"output": config.output.model_copy(update={"prefix": f"{name}out"})})
    player = Player(name, recording, chunk_s=chunk_s)
    done = Event()
    with ServiceProcess(renamed, name, arguments) as service, bare_echo(name, f"{name}out") as wait_for_echo:
        service.wait_until(lambda status: status.input.name or stop.is_set())
        wait_for_echo()
        listeners = listen_to_all(renamed.output.prefix, done)
        sender = Thread(target=player.play, args=(done, True), daemon=True)
        process = psutil.Process(service.process.pid)
        memory = []
        cpu_s = []
        before = service.status()
        start = lsl.now()
        unsent = UnsentRows()
        sender.start()
        try:
            for second in range(1, round(warm_up_s + seconds) + 1):
                if stop.wait(max(0.0, start + second - lsl.now())):
                    raise RtbciError("The benchmark was interrupted, so it has no result.")
                memory.append(round(process.memory_info().rss / 2**20, 1))
                cpu_s.append(sum(process.cpu_times()[:2]))
                if second == round(warm_up_s):
                    before = service.status()
                unsent.fetch(service)
                on_second(service)
            status = service.status(seconds)
            time.sleep(0.2 + player.chunk_s)  # for rows of the measured time that are still on their way
            unsent.fetch(service)
        except (psutil.Error, OSError) as error:
            raise RtbciError(f"The service ended during the benchmark. Its log ends: {service.log[-500:]}") from error
        finally:
            done.set()
            for thread in (sender, *listeners.values()):
                thread.join()

    listeners.pop("validity", None)
    arrived = {stream: (np.array(one.stamps) - start, np.array(one.latencies)) for stream, one in listeners.items()}
    trained = [pattern.rpartition("/")[0] for pattern in (*config.feedback.value, *config.feedback.over)]
    traces = with_unsent(arrived, unsent.traces(start), {"feedback": trained, "rewards": trained})
    stop_s = warm_up_s + seconds
    raw = {}
    heard_from = {stream for stream, (times, _) in arrived.items() if ((times >= warm_up_s) & (times < stop_s)).any()}
    for stream, (times, latencies) in traces.items():
        if (is_counted := (times >= warm_up_s) & (times < stop_s)).any():
            raw[stream] = Arrivals.of(times[is_counted], latencies[is_counted])
    n_stimuli = 0
    start = player.started_at or start
    if selections:
        heard = listeners["commands"]
        timed, n_stimuli = selections.timed(
            np.add(heard.stamps, heard.latencies) - start, heard.texts, warm_up_s, stop_s
        )
        if len(timed):
            raw[TO_COMMAND] = Arrivals.of(*timed.T)
    figures = {stream: arrivals.figures() for stream, arrivals in raw.items()}
    measured_cpu_s = cpu_s[-round(seconds) :]
    skipped = status.connectivity.skipped_hops - before.connectivity.skipped_hops
    result = Result(
        format_version=FORMAT_VERSION,
        **this_machine(),
        device=status.connectivity.device,
        chunk_ms=round(1e3 * player.chunk_s, 2),
        n_channels=status.input.n_channels,
        sfreq=recording.sfreq,
        warm_up_s=warm_up_s,
        measured_s=seconds,
        deadline_ms=1e3 * config.output.deadline_s,
        echo_ms=figures.pop(ECHO, None),
        stimulus_to_command_ms=figures.pop(TO_COMMAND, None),
        stimuli=n_stimuli,
        latency_ms=figures,
        silent_streams=[stream for stream in traces if stream not in (*heard_from, *_EVENTS, ECHO)],
        stage_ms=status.stage_ms,
        filter_delay_ms=status.filter_delay_ms,
        hops=len(raw["quality"].time_s) if "quality" in raw else 0,
        missed_hops=skipped + max(0, status.quality.hops - len(arrived["quality"][0])),
        withheld_rows=status.withheld_rows - before.withheld_rows,
        order=status.connectivity.order,
        cpu_percent=round(100 * float(np.diff(measured_cpu_s).mean()), 1),
        peak_memory_mb=max(memory[-round(seconds) :]),
        memory_mb=memory,
        problems=status.problems,
        brain_delay_ms=status.brain_delay_ms,
        config=config,
        raw=raw,
    )
    if bursts and (shown := listeners["feedback"]).rows:
        arrivals = np.add(shown.stamps, shown.latencies) - start
        values = np.array(shown.rows)[:, 0]
        delay_s = bursts.delay_s(arrivals[values != 0], values[values != 0])  # it is 0 until the training
        result.burst_to_outlet_ms = delay_s and round(1e3 * delay_s)
    return result, traces
