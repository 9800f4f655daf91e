"""What a file says of how it was made."""

import json
import platform
from importlib.metadata import version

from rtbci import __version__
from rtbci.config_text import commented_toml
from rtbci.feedback.protocol import is_sham
from rtbci.lanes import Lanes

_LIBRARIES = ("numpy", "scipy", "numba", "pylsl", "mne", "scikit-learn", "pyriemann")


def provenance(lanes: Lanes) -> dict[str, object]:
    versions = {"rtbci": __version__, "python": platform.python_version()} | {
        name: version(name) for name in _LIBRARIES
    }
    about: dict[str, object] = {"config": commented_toml(lanes.config), "versions": json.dumps(versions)}
    if lanes.decoder:
        about["decoder"] = lanes.decoder.header.model_dump_json()
    if lanes.feedback:
        about["condition"] = "sham" if is_sham(lanes.config.feedback) else "real"
        about["features"] = json.dumps(
            [
                {"stream": one.stream.name, "unit": one.stream.unit, "labels": one.labels}
                for one in lanes.feedback.features
            ]
        )
    return about
