"""The speller on real EEG: `python -m tools.speller`."""

import warnings
from collections import defaultdict
from dataclasses import replace

import numpy as np
from pyriemann.spatialfilters import Xdawn
from scipy import signal
from scipy.special import softmax
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

import rtbci
from rtbci.offline.speller import selections_in, train_speller
from rtbci.paradigms.speller.language import Language, begun, word_counts
from rtbci.paradigms.speller.settings import WORDS
from tools.common import data_folder, print_table
from tools.p300_files import people
from tools.troubles import chewing, in_fixed_order, noisy_electrode, without_attention

CONFIG = rtbci.load_config("speller")
SENTENCES = (
    "I WOULD LIKE SOME WATER PLEASE",
    "CAN YOU OPEN THE WINDOW",
    "MY LEFT ARM HURTS TODAY",
    "TELL QUENTIN TO CALL",
)


def letters(recording, chosen):
    numbers = np.cumsum([text.startswith("select") for _, text in recording.markers]) - 1
    return replace(recording, markers=[one for one, n in zip(recording.markers, numbers, strict=True) if n in chosen])


def splits(runs):
    """Five letters teach five others. A single run of five has its first three teach its last two, and the reverse."""
    if len(runs) == 2:
        return [runs, runs[::-1]]
    return [[letters(runs[0], own) for own in pair] for pair in (((0, 1, 2), (3, 4)), ((2, 3, 4), (0, 1)))]


def epochs_of(recording):
    band = signal.butter(2, (1, 16), "bandpass", fs=recording.sfreq, output="sos")
    samples, found = signal.sosfilt(band, recording.samples, axis=0), []
    for at, text in recording.markers:
        if text.startswith("select:"):
            found.append((text[7:], []))
        elif text.startswith("flash:"):
            rows = np.round((at + np.arange(1, 23) / 40) * recording.sfreq).astype(int)
            found[-1][1].append((at, text[6:].split(), samples[rows].T))
    return found


def xdawn_scores(taught, tested):
    """For each selection: the wanted key, and each flash's time, keys and log-likelihood ratio."""
    epochs, labels = zip(*((x, key in lit) for key, own in epochs_of(taught) for _, lit, x in own), strict=True)
    xdawn = Xdawn(3, classes=[True]).fit(np.array(epochs), np.array(labels))

    def features(epochs):
        return xdawn.transform(np.array(epochs)).reshape(len(epochs), -1)

    lda = LinearDiscriminantAnalysis("lsqr", "auto", priors=[0.5, 0.5]).fit(features(epochs), labels)
    for key, own in epochs_of(tested):
        times, lit, epochs = zip(*own, strict=True)
        yield key, times, lit, lda.decision_function(features(epochs))


def xdawn_selections(taught, tested):
    for key, times, lit, scores in xdawn_scores(taught, tested):
        keys = sorted({name for names in lit for name in names})
        sums = np.cumsum([score * np.isin(keys, names) for score, names in zip(scores, lit, strict=True)], axis=0)
        shares = softmax(np.column_stack([sums - np.log(len(keys)), 0 * scores]), axis=1)[:, :-1]
        last = next(iter(np.flatnonzero(shares.max(axis=1) >= 0.97)), -1)
        outcome = "timeout" if last < 0 else "hit" if keys[shares[last].argmax()] == key else "miss"
        yield outcome, times[last] - times[0] + 0.55, 0


def told(found):
    outcomes, seconds, _ = zip(*found, strict=True)
    return f"{outcomes.count('hit')}, {outcomes.count('miss')} of {len(found)}; {np.mean(seconds):.1f} s"


def without_response(run, rest):
    """Reversed in time at three shifts, less an amplifier's first seconds; and as another person's resting EEG."""
    for shift in range(3):
        yield without_attention(run, shift)
    yield replace(rest, markers=[(at, text) for at, text in run.markers if at < rest.times[-1] - 1])


def flashes_needed(pool, keys, language, suggests, rng):
    """For each key, until one is at 97 %. Scores are drawn from a real person's."""
    for sentence in SENTENCES * 3:
        n = 0
        while n < len(sentence):
            offered = dict(zip(WORDS, language.suggestions(sentence[:n]) * suggests, strict=False))
            word = begun(sentence[:n]) + sentence[n:].partition(" ")[0]
            key = next((key for key, one in offered.items() if one == word.lower()), sentence[n].replace(" ", "space"))
            wanted, lit = keys.index(key), rng.random((600, len(keys))) < 1 / 6
            scores = np.where(lit[:, wanted], rng.choice(pool[True], 600), rng.choice(pool[False], 600))
            sums = np.cumsum(lit * scores[:, None], axis=0) + np.log(language.shares(sentence[:n], offered))
            shares = softmax(np.column_stack([sums, 0 * scores]), axis=1)[11:, :-1]
            last = next(iter(np.flatnonzero(shares.max(axis=1) >= 0.97)), len(shares) - 1)
            n += len(sentence[n:].partition(" ")[0]) + 1 if key in offered else 1
            yield last + 12


def with_prior(name, runs):
    pool, keys = {True: [], False: []}, CONFIG.speller.choices
    for key, _, lit, scores in (one for pair in splits(runs) for one in xdawn_scores(*pair)):
        for names, score in zip(lit, scores, strict=True):
            pool[key in names].append(score)
    (high, low), spread = (np.mean(pool[one]) for one in (True, False)), np.var(pool[False])
    pool = {one: (np.array(own) - (high + low) / 2) * (high - low) / spread for one, own in pool.items()}
    plain, *helped = (
        sum(flashes_needed(pool, keys, Language(word_counts(code), keys), suggests, np.random.default_rng(0)))
        for code, suggests in (("none", False), ("en", False), ("en", True))
    )
    return name, *(f"{1 - count / plain:.0%}" for count in helped)


def troubled_selections(runs):
    """For each trouble, a calibrated person's selections with it."""
    found = defaultdict(list)
    for n, (taught, tested) in enumerate(splits(runs)):
        model = train_speller([taught], CONFIG)[0]
        for name, trouble in {"noisy Oz": noisy_electrode, "chewing": chewing}.items():
            found[f"{name}, attending"] += selections_in(trouble(tested, 100 + n), CONFIG, model)
            for seed in (100 + n, 102 + n):
                away = without_attention(runs[-1 - n % len(runs)], seed)
                found[f"{name}, not attending"] += selections_in(trouble(away, seed), CONFIG, model)
        beating = in_fixed_order(without_attention(runs[-1], 100 + n), 100 + n)
        found["heartbeat in step, not attending"] += selections_in(beating, CONFIG, model if n else None)
    return found


def with_troubles(everyone):
    found = {name: troubled_selections(runs) for name, runs in everyone.items()}
    troubles = list(found["s7"])
    groups = {"s7 and S1, tuned on": list(found)[:2], "the other three": list(found)[2:]}
    rows = [
        (trouble, *(told([one for name in names for one in found[name][trouble]]) for names in groups.values()))
        for trouble in troubles
    ]
    print_table("With troubles", ("", *groups), rows)


def main():
    everyone, rows, columns = people(), [], [[], [], [], []]
    rest = rtbci.read(data_folder() / "eegmmidb" / "S005R04.edf")
    for name, runs in everyone.items():
        models = [train_speller([taught], CONFIG)[0] for taught, _ in splits(runs)]
        nulls = list(without_response(runs[-1], rest))
        found = [
            [
                one
                for model, (_, run) in zip(models, splits(runs), strict=True)
                for one in selections_in(run, CONFIG, model)
            ],
            [one for pair in splits(runs) for one in xdawn_selections(*pair)],
            [one for run in runs for one in selections_in(run, CONFIG, None)],
            [one for run in nulls for one in selections_in(run, CONFIG, None)]
            + [one for run in nulls[:3] for one in selections_in(run, CONFIG, models[0])],
        ]
        rows.append((name, *map(told, found)))
        columns = [old + new for old, new in zip(columns, found, strict=True)]
    header = "", "calibrated", "xDAWN and LDA", "no calibration", "no response"
    print_table("Right, wrong of all; seconds a key", header, [*rows, ("all", *map(told, columns))])
    given = [(outcome == "hit", sure) for outcome, _, sure in columns[0] + columns[2] if outcome != "timeout"]
    print("\nOf {} answers, {:.1%} were right, at a mean confidence of {:.1%}.".format(len(given), *np.mean(given, 0)))
    with_troubles(everyone)
    print_table("Flashes saved", ("", "by letters", "and by words"), (with_prior(*one) for one in everyone.items()))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
