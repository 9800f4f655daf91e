"""Refusing settings whose models would not fit their windows, or the PC."""

from rtbci.arrays import check_size
from rtbci.connectivity.settings import ConnectivitySettings
from rtbci.errors import RtbciError


def check_limits(settings: ConnectivitySettings, n_channels: int, sfreq: float) -> None:
    """Raise before anything large is allocated."""
    n_nodes = n_channels if settings.components == "all" else settings.components
    if n_nodes > n_channels:
        raise RtbciError(f"connectivity.components is {n_nodes}, but there are {n_channels} channels. Lower it.")
    order = settings.order if settings.order != "auto" and settings.has_model else 1
    shortest_s = min(settings.windows_s)
    if (shortest := round(shortest_s * sfreq)) < 2 * order + 4:
        raise RtbciError(
            f"A window of {shortest_s:g} s holds {shortest} samples at {sfreq:g} Hz, too few for order {order}. "
            "Lengthen connectivity.window_s, or lower connectivity.order."
        )
    longest = max(settings.windows_s) * sfreq
    n_regressors = max(order * n_nodes, min(30 * n_nodes, 1100))  # the second is the most that a search reaches
    check_size(4 * longest * n_regressors, "The window model", "Lower connectivity.window_s or .order, or resample.")
    if settings.recipe == "published":
        check_size(4 * ((order + 1) * n_nodes) ** 2, "The window's QR factor", "Lower connectivity.order.")
    check_size(len(settings.bands) * n_nodes**2 * len(settings.measures), "Each output", "Ask for fewer bands.")
    check_size(settings.memory_s * sfreq * n_channels, "The memory", "Shorten connectivity.memory_s, or resample.")
