"""The page of an event-related analysis, and its words."""

import base64
from collections import Counter
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

import matplotlib as mpl
from matplotlib.figure import Figure

from rtbci import __version__
from rtbci.connectivity.measures.names import TELL_DIRECTION
from rtbci.offline.events import figures
from rtbci.offline.events.clusters import ALPHA, PERMUTATIONS, WIDE_PERMUTATIONS, Cluster
from rtbci.offline.events.design import EVOKED, MAP, POWER, WAVELETS
from rtbci.offline.events.maps import WAVELET_S
from rtbci.offline.events.trials import KEPT, count_trials
from rtbci.offline.report.links import MEASURE_NAMES
from rtbci.offline.report.methods import TRACKERS, band_list, notch_step, preprocessing_steps
from rtbci.offline.report.page import STYLE, filled
from rtbci.offline.undistorted import EVOKED_HIGHPASS_HZ
from rtbci.preprocessing.clean.stage import MIN_CHANNELS

if TYPE_CHECKING:
    from rtbci.offline.events.results import EventResults

_TITLES = {EVOKED: "Evoked response", POWER: "Band power", WAVELETS: "Time-frequency map", MAP: "The tracker's map"}
_TESTED_UNITS = {EVOKED: "µV", POWER: "dB", WAVELETS: "dB"}
_COURSES = "The change from the baseline, with 95 % intervals. A bar marks a cluster that passes."
_SCALP = "Seen from above. A white dot marks an electrode with a cluster that passes."
_MIN_PEOPLE = 6  # with fewer, no permutation p can fall below `ALPHA`
_MAX_LISTED = 8
_MAX_DESCRIBED = 3


def _links(results: "EventResults") -> list[str]:
    return [name for name in results.measures if name not in _TITLES]


def _figures(results: "EventResults") -> Iterator[tuple[str, str, str, Figure | None]]:
    """Yield the measure, file name, caption and figure of each picture."""
    smoothed = f"The lines are smoothed by a Gaussian with an SD of {1e3 * figures.evoked_smoothing_s(results):g} ms."
    yield EVOKED, "evoked", f"{_COURSES} {smoothed} The tests and tables are not.", figures.evoked_courses(results)
    yield EVOKED, "evoked-scalp", _SCALP, figures.scalp_maps(results, EVOKED)
    yield POWER, "power", _COURSES, figures.power_courses(results)
    for i, band in enumerate(figures.bands_of(results), 1):
        yield POWER, f"power-scalp-{i}", f"The band {band}. {_SCALP}", figures.scalp_maps(results, POWER, band)
    dots = "From Morlet wavelets. Dots mark the clusters that pass."
    yield WAVELETS, "time-frequency", dots, figures.time_frequency(results, WAVELETS)
    untested = "This is a picture and no test, since an AR model spreads a change over other frequencies."
    yield MAP, "time-frequency-tracker", untested, figures.time_frequency(results, MAP)
    for name in _links(results):
        drawn = (
            "an arrow from the node that leads" if name in TELL_DIRECTION else f"a line, as {name} shows no direction"
        )
        yield (
            name,
            f"{name}-heads",
            f"Each finding, at its strongest link, as {drawn}.",
            figures.links_on_heads(results, name),
        )
        chosen = "These links have the lowest p, whether they pass or not, so their effects look larger than they are."
        yield name, name, f"{chosen} {_COURSES}", figures.link_courses(results, name)


def write_report(results: "EventResults", folder: Path) -> None:
    """Write report.html and its figures into the folder."""
    pictures: dict[str, list[tuple[str, str, str]]] = {name: [] for name in results.measures}
    (folder / "figures").mkdir(exist_ok=True)
    with mpl.rc_context(STYLE | {"svg.fonttype": "none", "svg.hashsalt": "rtbci"}):
        for name, file, caption, figure in _figures(results):
            if figure:
                path = folder / "figures" / f"{file}.svg"
                figure.savefig(path, dpi=200, metadata={"Date": None})
                pictures[name].append((path.name, caption, base64.b64encode(path.read_bytes()).decode()))
    sections = [
        (_TITLES.get(name, f"Links: {name}"), own, _listed(results, name), _TESTED_UNITS.get(name))
        for name, own in pictures.items()
    ]
    outcomes = list(dict.fromkeys([KEPT, *(why for person in results.people for _, why in person.counts)]))
    words = {"findings": findings(results), "methods": methods(results), "alpha": ALPHA}
    page = filled("events.html", results=results, sections=sections, outcomes=outcomes, **words)
    (folder / "report.html").write_text(page, "utf-8", errors="replace")


def _listed(results: "EventResults", name: str) -> list[object]:
    """For each contrast the first clusters that pass, or else the nearest miss."""
    listed: list[object] = []
    for contrast in dict.fromkeys(one.contrast for one in results.clusters):
        own = [one for one in results.clusters if (one.measure, one.contrast) == (name, contrast)]
        listed += [one for one in own[:_MAX_LISTED] if one.p <= ALPHA] or own[:1]
    return listed


def limits_of(n_people: int) -> list[str]:
    """Sentences on what tests over so many people cannot show."""
    if n_people == 1:
        return ["The tests run over one person's trials, so they say nothing about other people."]
    too_few = (
        f"With {n_people} people, no p can fall below {2 * 0.5**n_people:.3g}, so nothing can pass. A group needs "
        f"{_MIN_PEOPLE}. For one person's runs, give their folder, or wildcards in quotes."
    )
    return [too_few] if n_people < _MIN_PEOPLE else []


def _described(finding: Cluster) -> str:
    n_others = len(finding.extent.split(", ")) if finding.extent else 0
    where = f"{finding.label} and {n_others} more" if n_others else finding.label
    way = "up" if finding.sign > 0 else "down"
    return f"{finding.contrast} is {way} at {where}, from {finding.start_s:.2f} to {finding.stop_s:.2f} s"


def findings(results: "EventResults") -> list[str]:
    """The sentences that sum the analysis up."""
    lines = [count_trials(sum((person.counts for person in results.people), Counter[tuple[str, str]]()))]
    lines += limits_of(len(results.people))
    for name, measure in results.measures.items():
        if name == MAP:
            continue
        found = figures.found(results, name)
        described = [_described(one) for one in found[:_MAX_DESCRIBED]]
        if len(found) > _MAX_DESCRIBED:
            described.append(f"and {len(found) - _MAX_DESCRIBED} more")
        line = f"{_TITLES.get(name, f'Links by {name}')}, with p ≤ {ALPHA:g}: {'; '.join(described) or 'nothing'}."
        lines.append(line if measure.is_baseline.any() else f"{line} It has no baseline: begin earlier with --from.")
    if set(_links(results)) - {"trgc", "psi", "imcoh", "wpli"}:
        lines.append("A change of power alone can change PDC, DTF and coherence. Check such links with trgc.")
    return lines


def methods(results: "EventResults") -> str:
    """The methods paragraph of the analysis."""
    design = results.design
    people = results.people
    first = results.people[0]
    config = design.config
    links = design.config.connectivity
    highpass_hz = min(config.preprocess.highpass_hz, EVOKED_HIGHPASS_HZ)
    filters = config.preprocess.model_copy(update={"highpass_hz": highpass_hz})
    steps = preprocessing_steps(filters, notch_step(filters.notch_hz), filters.eog_channels != "none")
    sentences = [
        f"The EEG of {len(people)} {'person' if len(people) == 1 else 'people'} was processed with rtbci "
        f"{__version__}. It was {steps}. Each filter ran forwards and backwards, so that it shifted nothing."
    ]
    if config.clean.enabled and len(first.positions) >= MIN_CHANNELS:
        sentences.append("Blinks were removed by a spatial filter, and bursts by artifact subspace reconstruction.")
    if config.quality.enabled:
        sentences.append("Bad channels were interpolated, and trials with a remaining artifact were left out whole.")
    sentences.append(
        f"Epochs ran from {design.start_s:g} to {design.stop_s:g} s. Power ({band_list(links.bands)}) came from Hann "
        f"windows of {design.window_s:g} s, centred every {design.step_s:g} s. Time-frequency maps came from Morlet "
        f"wavelets with an SD of {WAVELET_S:g} s and at least two cycles. Both were tested in dB, taken for each "
        "trial. "
        f"A second map, which was not tested, came from an autoregressive model of order {config.tvar.order}, tracked "
        f"by {TRACKERS[config.tvar.method]}; in it, {first.blur}."
    )
    if names := _links(results):
        nodes_by_space = {"regions": "LCMV-beamformed regions", "sources": "O-PICARD sources", "sensors": "channels"}
        nodes = nodes_by_space[links.space]
        linked = [person for person in people if person.places]
        orders = sorted({person.order for person in linked})
        modelled = f"The multivariate model had order {' to '.join(map(str, sorted({orders[0], orders[-1]})))}."
        sentences.append(
            f"Links between {len(linked[0].places)} {nodes} were measured by "
            f"{', '.join(MEASURE_NAMES.get(name, name.upper()) for name in names)}, in the same windows and bands, "
            "from one model over all trials (Ding, Bressler, Yang and Liang, 2000). The nodes were learnt from all "
            "conditions together. Each person's conditions were "
            "first cut to the same number of trials, and their mean response was subtracted."
        )
        if set(names) - set(MEASURE_NAMES):
            sentences.append(modelled)
    over = "people" if len(people) > 1 else "trials (for links, small groups of trials)"
    sentences.append(
        "Conditions were compared with each other, and with the values before the cue, by two-sided cluster "
        f"permutation tests over {over} (Maris and Oostenveld, 2007; MNE {version('mne')}). A cluster was a run of "
        f"times of one channel, frequency or link with p < {ALPHA:g}, and its statistic was the sum of t. There were "
        f"up to {PERMUTATIONS} permutations ({WIDE_PERMUTATIONS} for the widest measures). p is corrected over the "
        "times and labels of one measure and contrast, and not across measures or contrasts. Clusters of one sign "
        "that overlapped in time, in neighbouring places and bands, were reported as one finding at the strongest."
    )
    return " ".join(sentences)
