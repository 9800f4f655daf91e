"""The cursor task, driven by real recordings: python -m tools.cursor"""

import random

import rtbci
from rtbci.offline.train import train
from rtbci.paradigms.score import Score
from tools.common import data_folder, print_table

PEOPLE = range(1, 13)


def scores(person):
    """With the run's own cues, and with the same cues in a shuffled order."""
    *earlier, run = (rtbci.read(data_folder() / "eegmmidb" / f"S{person:03}R{n:02}.edf") for n in (4, 8, 12))
    model = train(earlier, "motor-imagery", "T1=left,T2=right").model
    config = rtbci.load_config("motor-imagery", {"task.kind": "cursor", "task.cues": "markers"})
    times, cues = zip(*((time, text) for time, text in run.markers if text != "T0"), strict=True)
    for texts in (cues, random.Random(person).sample(cues, len(cues))):
        pipeline = rtbci.Pipeline(config, run.channels(), run.sfreq, model)
        for time, text in zip(times, texts, strict=True):
            pipeline.mark(time, text)
        events = pipeline.process(run.as_sent())["events"]
        yield Score.of(2, zip(events.times, events.values[:, 0], strict=True))


def row(name, own):
    total = Score(2, *(sum(getattr(one, key) for one in own) for key in ("hits", "misses", "timeouts", "seconds")))
    to_hit = sum(one.hits * (one.seconds_to_hit or 0) for one in own) / total.hits
    best = max(one.bits_per_minute for one in own)
    return name, total.hits, total.misses, total.timeouts, f"{to_hit:.1f}", f"{total.bits_per_minute:.2f} ({best:.1f})"


if __name__ == "__main__":
    cued, shuffled = zip(*map(scores, PEOPLE), strict=True)
    header = "targets", "hit", "missed", "out of time", "s to a hit", "bits a minute, pooled (best person)"
    print_table("Twelve people", header, [row("as cued", cued), row("shuffled", shuffled)])
