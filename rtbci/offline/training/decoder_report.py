"""What `rtbci train` and `rtbci evaluate` print, as plain text."""

from collections.abc import Sequence

import numpy as np

from rtbci.decoding.classifiers import Ridge
from rtbci.decoding.commands import CommandScores
from rtbci.decoding.features import FilteredSpectra, KalmanTvar
from rtbci.decoding.held_out import HeldOutCommands
from rtbci.decoding.model import Model
from rtbci.decoding.settings import CommandSettings
from rtbci.offline.evaluate import Evaluation
from rtbci.offline.train import Training
from rtbci.offline.training.scores import Scores
from rtbci.text import listing, printable

_BAR = 40  # characters, for an accuracy of 100 %
_RATES = (0.5, 1.0, 2.0, 4.0)  # false commands per minute
_LOOSE_BOUND = 0.7  # guessing does this well with about 20 trials or fewer
_NEAR_BOUND = 0.15  # an accuracy this near to a loose chance bound proves nothing either way
_AS_WELL = 0.05  # a confound whose accuracy is this near to the decoder's may explain it
_MANY_FALSE_PER_MINUTE = 3.0


def training_report(training: Training) -> str:
    """The report of `rtbci train`: the model, its scores, its commands, the confounds and a verdict."""
    scores = training.scores
    heading = f"Cross-validation, {training.folds}, {scores.n_trials} trials"
    remedy = (
        "Do not rely on its commands. Record more trials, check the electrodes over the motor cortex, and imagine "
        "how the movement feels, not how it looks."
    )
    ending = _trade_off(training.model, training.commands), _confounds(training), [_verdict(scores, remedy)]
    return _page(_model(training.model), training.notes, *_scores(heading, scores), *ending)


def pool_report(model: Model, accuracies: dict[str, float], commands: CommandSettings) -> str:
    """The report of `rtbci pool`. `accuracies` holds each person's, by a model of the others."""
    width = max(map(len, accuracies))
    people = [f"  {name:{width}}  {100 * accuracy:5.1f} %" for name, accuracy in accuracies.items()]
    heading = f"Each person, by a model of the others: {100 * np.mean(list(accuracies.values())):.1f} % on average"
    verdict = [] if model.header.beats_chance else ["The pooled model is no better than chance. Pool more people."]
    return _page(_model(model), [heading, *people], _trade_off(model, commands), verdict)


def trade_off(model: Model, commands: CommandSettings, rates: Sequence[float]) -> dict[float, CommandScores]:
    """The held-out commands at each promised rate of false ones. Empty if there was too little rest."""
    assert model.held_out
    header = model.header
    replay = HeldOutCommands(model.held_out, header.class_names, header.trial_s, commands, 1 / header.decoding.rate_hz)
    leads = {rate: replay.least_lead(rate) for rate in rates}
    return {rate: replay.scores(lead) for rate, lead in leads.items() if lead is not None}


def _trade_off(model: Model, commands: CommandSettings) -> list[str]:
    found = trade_off(model, commands, sorted({*_RATES, commands.false_per_minute} - {0}))
    if not found:
        return ["There is too little rest to promise a rate of false commands. Pause for 4 s or more between trials."]
    lines = [f"Commands on held-out trials, with {next(iter(found.values())).rest_s:.0f} s of rest"]
    lines.append("  commands.false_per_minute    hits  wrong  time to a hit")
    for rate, each in found.items():
        delay = f"{np.median(each.hit_times_s):.1f} s" if each.n_hits else ""
        hits, wrong = (f"{100 * count / max(each.n_trials, 1):.0f} %" for count in (each.n_hits, each.n_wrong))
        lines.append(f"  {rate:25g}  {hits:>6}  {wrong:>5}  {delay:>13}".rstrip())
    return lines


def _confounds(training: Training) -> list[str]:
    scores = training.scores
    lines = ["The same trials, told apart without the brain's rhythms"]
    warnings = []
    remedies = {"eyes": "Show the cues at the centre of the screen", "muscles": "Keep jaw and neck still"}
    for source, remedy in remedies.items():
        accuracy = getattr(training.confounds, source)
        shown = "not recorded" if accuracy is None else f"{100 * accuracy:.1f} %"
        lines.append(f"  by the {source:8}{shown}")
        if accuracy is not None and accuracy > scores.chance_bound and accuracy >= scores.accuracy - _AS_WELL:
            warnings.append(
                f"Warning: the {source} predict the class as well as the decoder does, so it may have learnt them. "
                f"{remedy}, and check that the scalp patterns lie over the motor cortex."
            )
    return lines + warnings


def evaluation_report(evaluation: Evaluation) -> str:
    """The report of `rtbci evaluate`: the commands, and the scores if there were trials."""
    scores = evaluation.scores
    commands = _commands(evaluation.commands)
    if scores is None:
        return _page(evaluation.notes, commands)
    heading = f"{scores.n_trials} trials, read {evaluation.readout_s:g} s after the cue"
    remedy = "Score more trials, try --set decoding.recenter_s=120 if the cap was put on again, or train again."
    return _page(evaluation.notes, *_scores(heading, scores), commands, [_verdict(scores, remedy)])


def _page(*paragraphs: list[str]) -> str:
    return printable("\n\n".join("\n".join(lines) for lines in paragraphs if lines))


def _model(model: Model) -> list[str]:
    header = model.header
    predictor = model.predictor
    lines = [
        f"Channels    {listing(header.ch_names, 24)}",
        f"Features    {' + '.join(predictor.features)}: {len(predictor.kept)} from {header.decoding.window_s:g} s "
        f"at {header.sfreq:g} Hz",
        f"Classifier  {header.decoding.classifier}, read {predictor.readout_s:g} s after the cue",
    ]
    ridge = predictor.classifier
    if isinstance(ridge, Ridge) and np.any(ridge.prior) and not model.prior:
        lines.append(
            f"Prior       {header.decoding.prior}, weighted {ridge.gain_:.2f} (1 if it suits the person, 0 if not)"
        )
    if header.clean:
        lines.append("Cleaning    on, and kept in the model")
    for features in predictor.features.values():
        if isinstance(features, KalmanTvar):
            lines.append(f"Trackers    order {features.order}")
        if isinstance(features, FilteredSpectra):
            lines.append(f"Sources     {len(features.unmixing_)} kept, {features.n_rejected_} rejected as artifacts")
        if isinstance(features, FilteredSpectra) and features.links_per_source:
            radius = features.spectral_radius_
            consistency = features.percent_consistency_
            lines.append(f"MVAR model  stable (pole radius {radius:.2f}), consistency {consistency:.0f} %")
    return lines


def _scores(heading: str, scores: Scores) -> list[list[str]]:
    low, high = scores.interval
    summary = [
        heading,
        f"  accuracy      {100 * scores.accuracy:.1f} % (95 % confidence interval {100 * low:.1f} to {100 * high:.1f})",
        f"  chance bound  {100 * scores.chance_bound:.1f} % (guessing exceeds it one time in 20 at most)",
        f"  kappa         {scores.kappa:.2f}",
    ]
    if scores.p_value is not None:
        summary.append(
            f"  shuffled      p = {scores.p_value:.2f} (the share of trainings on shuffled labels that do as well)"
        )
    width = max(5, *map(len, scores.class_names))
    rows = [["", *scores.class_names]]
    rows += [[name, *map(str, counts)] for name, counts in zip(scores.class_names, scores.confusion, strict=True)]
    confusion = ["  " + "  ".join(cell.rjust(width) for cell in row) for row in rows]
    bars = [f"  {t:5.2f} s {100 * a:4.0f} %  {'#' * round(_BAR * a)}" for t, a in scores.over_time.items()]
    return [summary, ["Confusion matrix (rows: cued, columns: decoded)", *confusion], ["Accuracy over time", *bars]]


def _commands(commands: CommandScores) -> list[str]:
    lines = ["Commands"]
    if commands.n_trials:
        n_silent = commands.n_trials - commands.n_hits - commands.n_wrong
        lines.append(
            f"  hits          {commands.n_hits} of {commands.n_trials} ({commands.n_wrong} wrong, {n_silent} with none)"
        )
    if commands.n_hits:
        lines.append(f"  time to a hit {np.median(commands.hit_times_s):.1f} s (median)")
    if commands.false_per_minute is not None:
        lines.append(
            f"  false         {commands.false_per_minute:.1f} per minute of rest "
            f"({commands.n_false} in {commands.rest_s:.0f} s)"
        )
        if commands.false_per_minute > _MANY_FALSE_PER_MINUTE:
            lines.append("  For fewer, set commands.false_per_minute, as --config motor-imagery does.")
    return lines


def _verdict(scores: Scores, remedy: str) -> str:
    if scores.beats_chance:
        return "The model is better than chance."
    if scores.accuracy > scores.chance_bound - _NEAR_BOUND and scores.chance_bound >= _LOOSE_BOUND:
        return f"{scores.n_trials} trials are too few to tell the model from chance. Record 20 or more of each class."
    return f"The model is no better than chance on these {scores.n_trials} trials. {remedy}"
