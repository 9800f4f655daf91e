"""A sentence typed in the browser, from real responses on real EEG: `python -m tools.spelling`."""

import time
import uuid
from contextlib import contextmanager
from threading import Event, Thread

import numpy as np
from scipy import signal

import rtbci
from rtbci.cli.benchmark.process import ServiceProcess
from rtbci.io import lsl
from rtbci.io.files import Recording
from rtbci.io.listener import listen_to_all
from rtbci.io.player import Player
from rtbci.io.screen import watch_screen
from rtbci.simulate.speller import SENTENCE, Attention
from tools.browser import chromium
from tools.p300_files import speller

# Each text, with the wall clock of the frame that shows it.
_WATCH = """() => {
    window.texts = [];
    const note = () => texts.push([(performance.timeOrigin + performance.now()) / 1000, typed.textContent]);
    new MutationObserver(note).observe(typed, { childList: true });
}"""


def real_person():
    """Their EEG reversed in time, so that it holds no response; and their mean response to an attended flash."""
    run, wanted, epochs = next(speller("s8")), "", {True: [], False: []}
    samples = signal.sosfiltfilt(signal.butter(2, 0.5, "highpass", fs=256, output="sos"), run.samples[1500:], axis=0)
    for at, text in run.markers:
        wanted = text[7:] if text.startswith("select:") else wanted
        if text.startswith("flash:"):
            epochs[wanted in text[6:].split()].append(samples[round(at * 256) - 1500 :][:154])
    response = np.mean(epochs[True], axis=0) - np.mean(epochs[False], axis=0)
    return Recording.regular(samples[::-1].copy(), run.ch_names, 256.0), response


@contextmanager
def watching(name, prefix, background, response):
    stop, attention, player = Event(), Attention(response, background.sfreq), Player(name, background)
    rows = iter(np.tile(np.arange(len(background.times)), 20))
    player.make_samples = lambda n: background.samples[[next(rows) for _ in range(n)]] + attention.next(n)
    Thread(target=watch_screen, args=(prefix, attention.see, attention.hear, stop), daemon=True).start()
    Thread(target=player.play, args=(stop, True), daemon=True).start()
    try:
        yield stop
    finally:
        stop.set()


def main():
    name = f"amp{uuid.uuid4().hex[:8]}"
    config = rtbci.load_config("speller", {"output.prefix": f"{name}out"})
    with (
        watching(name, config.output.prefix, *real_person()) as stop,
        ServiceProcess(config, name, ["--no-record"]) as service,
        chromium() as browser,
    ):
        service.wait_until(lambda status: status.protocol)
        commands, page = listen_to_all(config.output.prefix, stop)["commands"], browser.new_page()
        page.goto(f"http://127.0.0.1:{service.port}/participant")
        page.evaluate(_WATCH)
        for action in ("flashing/allow", "start"):
            page.request.post(f"http://127.0.0.1:{service.port}/protocol/{action}")
        start = time.monotonic()
        while page.text_content("#typed") != SENTENCE and time.monotonic() - start < 300:
            page.wait_for_timeout(500)
        times, texts = zip(*page.evaluate("texts"), strict=True)
    stamps = np.add(commands.stamps, time.time() - lsl.now())
    late_ms = [1e3 * (at - stamps[stamps < at].max()) for at in times]
    print(f"{texts} in {time.monotonic() - start:.0f} s. Shown after these ms: {np.sort(late_ms).round()}")


if __name__ == "__main__":
    main()
