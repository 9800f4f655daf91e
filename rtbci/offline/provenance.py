"""What a file says of how it was made."""

import json
import platform
from importlib.metadata import version

from rtbci import __version__
from rtbci.pipeline.config_text import commented_toml
from rtbci.pipeline.pipeline import Pipeline

_LIBRARIES = ("numpy", "scipy", "numba", "pylsl", "mne", "scikit-learn", "pyriemann")


def provenance(pipeline: Pipeline) -> dict[str, object]:
    """The settings, the versions and each stage's own facts, for a recording's header."""
    versions = {"rtbci": __version__, "python": platform.python_version()} | {
        name: version(name) for name in _LIBRARIES
    }
    return {"config": commented_toml(pipeline.config), "versions": json.dumps(versions), **pipeline.status().about}
