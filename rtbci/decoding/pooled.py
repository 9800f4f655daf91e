"""Fitting a pooled model to the cap and the classes of a new person."""

from dataclasses import replace

from rtbci.arrays import FloatArray
from rtbci.decoding.channels import choose_channels
from rtbci.decoding.model import Header, Model, load_model, places_of
from rtbci.decoding.prior import Prior
from rtbci.decoding.settings import GENERIC
from rtbci.errors import RtbciError
from rtbci.signal.channels.positions import place_of
from rtbci.signal.channels.sphere import degrees_between
from rtbci.text import listing

_HAND_AREAS = ("C3", "C4")
_COVERS_DEGREES = 25.0  # an electrode this near covers a hand area
_MIN_ELECTRODES = 8  # with fewer, the user is warned


def on_cap(model: Model, names: list[str], positions: FloatArray) -> tuple[Model, list[str]]:
    """The model for those of these electrodes that it can use, and notes for the user."""
    assert model.prior
    header = model.header
    notes: list[str] = []
    if header.decoding.channels == "sensorimotor" and header.places:
        bare = [area for area in _HAND_AREAS if degrees_between(positions, place_of(area)).min() > _COVERS_DEGREES]
        if bare:
            raise RtbciError(
                f"A pooled model needs electrodes over the motor strip, and none is known to lie near "
                f"{' or '.join(bare)}. If there are some, set input.montage or input.labels. If not, train your own."
            )
        chosen, notes = choose_channels("sensorimotor", names, positions, thins=True)
        if len(chosen) < _MIN_ELECTRODES:
            notes.append(f"Only {len(chosen)} electrodes lie near the motor strip, so expect more errors.")
    else:
        chosen = choose_channels(header.ch_names, names, positions)[0]
    positions = positions[[names.index(name) for name in chosen]]
    header = header.model_copy(update={"ch_names": chosen, "places": places_of(chosen, positions)})
    return replace(Model.untaught(header, model.prior.on_cap(chosen, positions)), held_out=model.held_out), notes


def class_rows(model: Model, class_names: list[str], rest_class: str) -> list[int] | None:
    """For each class, its position in a pooled model, and -1 for rest. None if the model lacks any other."""
    known = [name.lower() for name in model.header.class_names]

    def row(name: str) -> int:
        if name in known:
            return known.index(name)
        inside = [i for i, own in enumerate(known) if own in name]  # "left hand" is left
        return inside[0] if len(inside) == 1 else -1

    rows = {name: row(name.lower()) for name in class_names if name != rest_class}
    is_known = len(set(rows.values())) == len(rows) and -1 not in rows.values()
    return [rows.get(name, -1) for name in class_names] if is_known else None


def prior_for(header: Header) -> tuple[Prior | None, list[str]]:
    """What a training starts from, on its own channels and classes, and notes for the user."""
    settings = header.decoding
    if not settings.prior:
        return None, []
    model = load_model(settings.prior)
    if not model.prior:
        raise RtbciError(f"decoding.prior is {settings.prior}, the model of one person. Make one with `rtbci pool`.")
    try:
        rows = class_rows(model, header.class_names, header.rest_class)
        if rows is None:
            raise RtbciError(f"It knows the classes {listing(model.header.class_names)}. `rtbci pool` makes others.")
        if settings.classifier != "ridge" or "aligned" not in settings.features:
            raise RtbciError('It needs the classifier "ridge" and the features "aligned".')
        if list(settings.bands.values()) != list(model.header.decoding.bands.values()):
            raise RtbciError(f"It needs decoding.bands = {model.header.decoding.bands}.")
        return model.prior.for_classes(rows).on_cap(header.ch_names, header.positions), []
    except RtbciError as error:
        if settings.prior == GENERIC:  # the preset's choice, and not the user's
            return None, [f"The generic model is not used as a prior. {error}"]
        raise RtbciError(f"decoding.prior is {settings.prior}, which does not fit. {error}") from error
