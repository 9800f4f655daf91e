"""Real-time EEG: adaptive AR trackers and directed connectivity.

The names in `__all__` are the public interface. They are imported on first use, so that the command starts at once.
"""

from importlib import import_module
from typing import Any

__version__ = "0.3.0"

_HOMES = {
    "Pipeline": "pipeline.pipeline",
    "RtbciError": "errors",
    "analyze": "offline.analyze",
    "epochs": "offline.events.results",
    "events": "offline.events.results",
    "link_statistics": "offline.link_statistics",
    "load_config": "pipeline.config",
    "read": "io.files",
    "to_mne_connectivity": "offline.to_mne",
    "vieira_morf": "connectivity.fit.vieira_morf",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rtbci' has no attribute {name!r}")
    return getattr(import_module(f"rtbci.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
