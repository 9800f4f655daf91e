"""Over real LSL: where triggers land, and how long a burst takes to change a pixel."""

import uuid
from concurrent.futures import ThreadPoolExecutor
from threading import Event, Thread

import numpy as np
from scipy.signal import resample_poly

import rtbci
from rtbci.cli.benchmark.bursts import plant_bursts, training_after
from rtbci.cli.benchmark.process import ServiceProcess
from rtbci.io import lsl
from rtbci.io.files import Recording
from rtbci.io.listener import listen_to_all
from rtbci.io.player import Player
from tools.browser import chromium
from tools.common import print_table
from tools.delay.common import PEOPLE, circular, person, truth_of

DEVICE_DELAY_S, LEARNING_S, EACH_S = 0.01, 24, 66

# After each frame's drawing: its time on the page's clock, and the circle's width in pixels.
WATCH = """() => {
    const canvas = document.getElementById("scene"), pen = canvas.getContext("2d");
    window.frames_ = [];
    window.pushes = [];
    const socket = new WebSocket(`ws://${location.host}/view/participant`);
    socket.onmessage = ({ data }) => pushes.push([performance.now(), JSON.parse(data)?.above ?? 0]);
    (function watch() {
        requestAnimationFrame(watch);
        const row = pen.getImageData(0, canvas.height >> 1, canvas.width, 1).data;
        frames_.push([performance.now(), row.filter((value, i) => i % 4 == 3 && value > 20).length]);
    })();
}"""


def at_500_hz(subject, names):
    eeg = person(subject)
    samples = eeg.samples[: (LEARNING_S + EACH_S) * 160, [eeg.ch_names.index(name) for name in names]]
    return Recording.regular(resample_poly(samples, 25, 8, padtype="line"), names, 500.0)


def served(eeg, config, chunk_s, meanwhile=lambda service, player: None):
    """The outlets' listeners and the stamp of the first sample, once `eeg` has played."""
    name, done = f"delay{uuid.uuid4().hex[:8]}", Event()
    config = config.model_copy(update={"output": config.output.model_copy(update={"prefix": f"{name}out"})})
    player = Player(name, eeg, chunk_s=chunk_s)
    with ServiceProcess(config, name, ["--no-record"]) as service:
        service.wait_until(lambda status: status.input.name)
        listeners = listen_to_all(config.output.prefix, done)
        playing = Thread(target=player.play, args=(done,))
        playing.start()
        found = meanwhile(service, player)
        playing.join()
        status = service.status()
        done.set()
    return listeners, player.started_at, status, found


def landings(subject, chunk_s):
    eeg = at_500_hz(subject, ["O1", "Oz", "O2", "Pz"])
    triggers = {"rhythm": "alpha:Oz", "least_interval_s": 0.25, "device_delay_s": DEVICE_DELAY_S}
    own = {"rhythms.enabled": True, "triggers": triggers, "connectivity.enabled": False, "tvar.enabled": False}
    listeners, start, status, _ = served(eeg, rtbci.load_config("default", own), chunk_s)
    arrivals = np.add(listeners["triggers"].stamps, listeners["triggers"].latencies) - start
    errors = np.angle(np.interp(arrivals + DEVICE_DELAY_S, eeg.times, truth_of(eeg)))
    return errors, listeners["triggers"].latencies, status.rhythms.triggers - len(errors)


def triggers():
    rows = []
    for chunk_s in (0.004, 0.04):
        with ThreadPoolExecutor(4) as pool:
            errors, late, withheld = zip(*pool.map(landings, PEOPLE, [chunk_s] * len(PEOPLE)), strict=True)
        (mean, spread), own = circular(np.concatenate(errors)), [circular(one)[0] for one in errors]
        lateness = "{:.1f} / {:.1f}".format(*1e3 * np.percentile(np.concatenate(late), [50, 99]))
        means = f"{mean:+.1f} ({min(own):+.0f} to {max(own):+.0f})"
        rows.append((f"{1e3 * chunk_s:.0f}", sum(map(len, errors)), sum(withheld), means, f"{spread:.0f}", lateness))
    header = "chunk, ms", "sent", "withheld", "mean error, ° (people)", "SD, °", "late at the client, ms, p50 / p99"
    print_table("Triggers", header, rows)


def pixels():
    config = training_after(LEARNING_S + 6, rtbci.load_config("alpha"))
    bursts = plant_bursts(at_500_hz(PEOPLE[0], person(PEOPLE[0]).ch_names), config)

    def watch(service, player):
        page = browser.new_page()
        page.goto(f"http://127.0.0.1:{service.port}/participant")
        service.wait_until(lambda status: status.protocol.kind == "training")
        page.evaluate(WATCH)
        asked = [(lsl.now(), page.evaluate("performance.now()") / 1e3, lsl.now()) for _ in range(50)]
        before, theirs, after = min(asked, key=lambda one: one[2] - one[0])
        page.wait_for_timeout(1e3 * (player.started_at + bursts.recording.times[-1] - 1 - lsl.now()))
        found = [np.array(page.evaluate(name)) for name in ("pushes", "frames_")]
        return [(rows[:, 0] / 1e3 + (before + after) / 2 - theirs, rows[:, 1]) for rows in found]

    with chromium() as browser:
        listeners, start, _, (pushes, frames) = served(bursts.recording, config, 0.004, watch)
    shown = listeners["feedback"]
    values = np.array(shown.rows)[:, 0]
    courses = {
        "the value, at its sample's time": (np.array(shown.stamps)[values != 0], values[values != 0]),
        "at an LSL client": (np.add(shown.stamps, shown.latencies)[values != 0], values[values != 0]),
        "in the page": pushes,
        "in the canvas's pixels": frames,
    }
    rows = [(name, f"{1e3 * bursts.delay_s(times - start, values):.0f}") for name, (times, values) in courses.items()]
    print_table("From a planted burst", ("to", "ms"), rows)
