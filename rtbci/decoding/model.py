"""A trained decoder with all that it needs, and its file."""

import os
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from rtbci.archive import Archive, Arrays, damaged, read_archive, save_archive
from rtbci.arrays import FloatArray, check_size
from rtbci.decoding.alignment import Alignment
from rtbci.decoding.classifiers import Ridge
from rtbci.decoding.features.aligned import Aligned
from rtbci.decoding.held_out import HeldOut
from rtbci.decoding.input import Recipe
from rtbci.decoding.own import OwnFeatures
from rtbci.decoding.predictor import RIDGE_SHARPNESS, Predictor, make_classifier, make_features
from rtbci.decoding.prior import Prior
from rtbci.decoding.recentring import Centre
from rtbci.decoding.settings import GENERIC, CommandSettings, DecodingSettings
from rtbci.errors import RtbciError
from rtbci.preprocessing.settings import PreprocessSettings, QualitySettings
from rtbci.settings import MAX_SFREQ_HZ, MIN_SFREQ_HZ, Settings
from rtbci.signal.cues import marker_key, steps
from rtbci.signal.settings import Names

_BLINK_HZ = 7.0  # most of a blink's power lies below it
GENERIC_FILE = Path(__file__).with_name("generic.npz")
_PREDICTOR_ARRAYS = ("kept", "scale", "examples", "labels", "times_s")
_PRIOR_ARRAYS = ("covariance", "weights", "offsets", "rest_weights", "rest_offsets")


def places_of(names: list[str], positions: FloatArray) -> dict[str, tuple[float, float, float]]:
    """Each channel's position by its name, without those that have none. `positions` is (n_channels, 3)."""
    return {name: (x, y, z) for name, (x, y, z) in zip(names, positions.tolist(), strict=True) if np.isfinite(x)}


class Header(Settings):
    """The JSON part of a model file."""

    class_names: list[str] = Field(min_length=2)
    markers: dict[str, str]  # to class names
    ch_names: Names
    sfreq: float = Field(ge=MIN_SFREQ_HZ, le=MAX_SFREQ_HZ)
    preprocess: PreprocessSettings
    quality: QualitySettings
    decoding: DecodingSettings
    level_uv: float = Field(gt=0)  # of the training windows
    beats_chance: bool
    trained_on: list[str]  # fingerprints of the recordings
    places: dict[str, tuple[float, float, float]] = Field({})  # of the channels that had a position; none in version 1
    clean: bool = False  # trained behind the clean stage
    rest_class: str = ""  # the class for which the rest detector answers
    n_people: int = Field(0, ge=0)  # in a pooled model
    other_channels: list[str] = Field([])  # whose covariance a pooled model knows too
    credit: str = ""
    commands: CommandSettings | None = None  # of the config that it was trained with; none before version 4

    @property
    def positions(self) -> FloatArray:
        """The positions of the model's channels, shape (n_channels, 3)."""
        return self.positions_of(self.ch_names)

    def positions_of(self, names: list[str]) -> FloatArray:
        """The positions of these channels, shape (len(names), 3), with NaN for those that have none."""
        return np.array([self.places.get(name, (np.nan,) * 3) for name in names])

    @property
    def rest(self) -> int | None:
        """The index of the rest class, if there is one."""
        return self.class_names.index(self.rest_class) if self.rest_class else None

    @property
    def trial_s(self) -> float:
        """The latest time after a cue that was trained on."""
        return self.decoding.train_at_s[1]

    def alignment(self, memory_s: float) -> Alignment | None:
        """A new `Alignment`, or None if the features need none."""
        if "aligned" not in self.decoding.features:
            return None
        return Alignment(len(self.ch_names), list(self.decoding.bands.values()), self.sfreq, memory_s)

    @property
    def cues(self) -> dict[str, int]:
        """From each marker of the training to the index of its class."""
        return {marker: self.class_names.index(name) for marker, name in self.markers.items()}

    @property
    def cues_by_name(self) -> dict[str, int]:
        """From each class's name, as a marker, to its index."""
        return {marker_key(name): i for i, name in enumerate(self.class_names)}

    def recipe(self, eog_weights: FloatArray | None) -> Recipe:
        """How the EEG must be prepared for this model."""
        settings = self.decoding
        n_samples = round(settings.window_s * self.sfreq)
        check_size(16 * n_samples * len(self.ch_names), "A decision", "Lower decoding.window_s or .resample_hz.")
        # AR models span the whole spectrum, of which the resampler keeps 92 %.
        is_wide = not {"tvar", "connectivity"}.isdisjoint(settings.features)
        highest_hz = 0.46 * self.sfreq if is_wide else max(high for _, high in settings.bands.values())
        sees_blinks = (
            list(settings.features) != ["aligned"] or min(low for low, _ in settings.bands.values()) < _BLINK_HZ
        )
        cleaning = (self.preprocess, self.quality, eog_weights, self.positions, self.clean, sees_blinks)
        return Recipe(self.ch_names, self.sfreq, n_samples, highest_hz, *cleaning)


@dataclass(frozen=True, eq=False)
class Model:
    """A trained decoder: its header, its predictor, and what it needs to prepare and recentre the EEG."""

    header: Header
    predictor: Predictor
    centre: Centre
    eog_weights: FloatArray | None
    held_out: HeldOut | None = None
    prior: Prior | None = None  # a pooled model's, from which its predictor is made for each cap
    probe: FloatArray | None = None  # `_probe` as in training, while the user's own code is not yet loaded

    @classmethod
    def untaught(cls, header: Header, prior: Prior) -> "Model":
        """A pooled model that has seen no trial of the person's own."""
        aligned = Aligned(header.positions, header.decoding.mirrored is True)
        classifier = Ridge.untaught(aligned.coefficients(prior.weights), prior.offsets)
        detector = Ridge.untaught(aligned.coefficients(prior.rest_weights), prior.rest_offsets)
        size = classifier.coef_.shape[1]
        times_s = steps(*header.decoding.train_at_s)
        tables = np.arange(size), np.ones(size), classifier, np.empty((0, size)), np.empty(0, int), times_s
        predictor = Predictor({"aligned": aligned}, *tables, RIDGE_SHARPNESS, detector, header.rest)
        return cls(header, predictor, Centre(np.eye(len(header.ch_names)), np.zeros(size)), None, prior=prior)

    @property
    def recipe(self) -> Recipe:
        """How the EEG must be prepared for this model."""
        return self.header.recipe(self.eog_weights)

    @property
    def cues(self) -> dict[str, int]:
        """From marker to the position of its class. A class's own name is a cue for it too."""
        return self.header.cues_by_name | self.header.cues

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to `path`, all of it or nothing. It replaces only a model."""
        save_archive(path, self.archive())

    def archive(self) -> Archive:
        """The header and the arrays that the model's file holds."""
        if self.prior:
            arrays = {f"prior.{name}": getattr(self.prior, name).astype(np.float32) for name in _PRIOR_ARRAYS}
        else:
            arrays = self._predictor_arrays()
        if self.held_out:
            arrays |= {f"rehearsal.{each.name}": getattr(self.held_out, each.name) for each in fields(HeldOut)}
        return self.header.model_dump(mode="json"), arrays

    def _predictor_arrays(self) -> Arrays:
        predictor = self.predictor
        arrays = {name: getattr(predictor, name) for name in _PREDICTOR_ARRAYS}
        arrays |= {"centre.covariance": self.centre.covariance, "centre.features": self.centre.features}
        arrays["sharpness"] = np.array(predictor.sharpness)
        if self.eog_weights is not None:
            arrays["eog_weights"] = self.eog_weights
        if self.header.decoding.own:
            arrays["probe"] = _probe(self) if self.probe is None else self.probe
        for prefix, part in _parts(predictor).items():
            arrays |= {f"{prefix}.{name.rstrip('_')}": getattr(part, name) for name in part.stored}
        return arrays

    def with_own_code(self, live: DecodingSettings) -> "Model":
        """This model with the user's own features or classifier loaded, and checked against the training.

        The user's code is taken from the `live` settings alone, never from a model's file.
        """
        if self.probe is None:
            return self
        for part, trained in self.header.decoding.own.items():
            if part not in live.own:
                raise RtbciError(
                    f"The model was trained with your own {part}, {trained.use}, and a model file runs no code. If you "
                    f"trust that code, give the config that names it under [decoding.own.{part}]."
                )
        old = self.predictor
        settings = self.header.decoding.model_copy(update={"own": live.own})
        features = dict(old.features)
        classifier = old.classifier
        if isinstance(stored := features.get("own"), OwnFeatures):
            features["own"] = OwnFeatures(live.own["features"], self.header.sfreq).fit(stored.windows_, stored.labels_)
        if settings.classifier == "own":
            classifier = make_classifier(settings).learn(old.examples, old.labels)
        model = replace(self, predictor=replace(old, features=features, classifier=classifier), probe=None)
        with suppress(IndexError):  # fewer features
            if np.allclose(_probe(model), self.probe, atol=1e-3):
                return model
        raise RtbciError(
            "Your code under [decoding.own] answers otherwise than in training. Name the same code with the same "
            "arguments, and seed any randomness in it, or train again."
        )


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a model and try it once, so that a faulty file fails here and not in the middle of a session."""
    file = GENERIC_FILE if str(path) == GENERIC else Path(path).expanduser()
    header, arrays = read_archive(file)
    if "kind" in header:
        raise RtbciError(f"{file} is a speller's model. Use it with the config speller or yes-no.")
    try:
        model = _assemble(Header.model_validate(header), arrays)
        _try_out(model)
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise damaged(file, error) from error
    return model


def _parts(predictor: Predictor) -> dict[str, Any]:
    detector = {"detector": predictor.detector} if predictor.detector else {}
    return {**predictor.features, "classifier": predictor.classifier, **detector}


def _assemble(header: Header, arrays: Arrays) -> Model:
    held_out = None
    if "rehearsal.shares" in arrays:
        held_out = HeldOut(*(arrays[f"rehearsal.{each.name}"] for each in fields(HeldOut)))
    if header.n_people:
        names = header.ch_names + header.other_channels
        prior = Prior(names, header.positions_of(names), *(arrays[f"prior.{n}"].astype(float) for n in _PRIOR_ARRAYS))
        prior.on_cap(header.ch_names, header.positions)  # tries the covariance out
        return replace(Model.untaught(header, prior), held_out=held_out)
    predictor = Predictor(
        make_features(header.decoding, header.positions, header.sfreq),
        classifier=make_classifier(header.decoding),
        sharpness=float(arrays["sharpness"]),
        detector=Ridge() if "detector.coef" in arrays else None,
        rest=header.rest,
        **{name: arrays[name] for name in _PREDICTOR_ARRAYS},
    )
    for prefix, part in _parts(predictor).items():
        for name in part.stored:
            setattr(part, name, arrays[f"{prefix}.{name.rstrip('_')}"])
    eog_weights = None if header.preprocess.eog_channels == "none" else arrays["eog_weights"]
    centre = Centre(arrays["centre.covariance"], arrays["centre.features"])
    return Model(
        header, predictor, centre, eog_weights, held_out, probe=arrays["probe"] if header.decoding.own else None
    )


def _describe_noise(model: Model) -> FloatArray:
    """The model's features for one window of seeded noise."""
    size = len(model.header.ch_names)
    noise = 10 * np.random.RandomState(0).standard_normal((1, model.recipe.n_samples, size))
    logs = np.tile(np.corrcoef(noise[0].T) - np.eye(size), (1, len(model.header.decoding.bands), 1, 1))
    return model.predictor.describe(noise, logs)


def _probe(model: Model) -> FloatArray:
    """The model's features and probabilities for fixed inputs. They change if the user's own code does."""
    described = _describe_noise(model)
    return np.append(model.predictor.probabilities(np.vstack([described, model.predictor.examples[:8]])), described)


def _try_out(model: Model) -> None:
    """Raise ValueError unless the model's arrays fit together and give a finite answer."""
    predictor = model.predictor
    held_out = model.held_out
    classes = np.arange(len(model.header.class_names))
    fits = (
        np.linalg.cholesky(model.centre.covariance).shape == 2 * (len(model.header.ch_names),)
        and predictor.examples.shape == (len(predictor.labels), len(predictor.kept))
        and model.centre.features.shape == predictor.kept.shape == predictor.scale.shape
        and (model.prior is not None or np.array_equal(np.unique(predictor.labels), classes))
        and set(model.cues.values()) == set(classes)
        and predictor.readout_s > 0
    )
    if fits and held_out:
        fits = (
            held_out.shares.shape == (len(held_out.states), len(classes))
            and held_out.cue_times.shape == held_out.cue_labels.shape
            and held_out.cue_labels.dtype.kind in "iu"
            and set(held_out.cue_labels) <= set(classes)
            and len(held_out.states) > 1
        )
    if fits and model.probe is None:
        described = _describe_noise(model)
        shares = predictor.shares(described, predictor.probabilities(described))
        fits = shares.shape == (1, len(classes)) and bool(np.isfinite(shares).all())
    if not fits:
        raise ValueError("its parts do not fit together")
