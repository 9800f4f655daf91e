"""The safety stop of a run that flashes. Many can set it, and only the operator lifts it."""

from threading import Lock

from rtbci.signal.events import Stopped

STOPPED = "stop:"  # the event, which goes on with who stopped the flashing and why
REFUSED_START = "refused:start"


class SafetyStop:
    """The stop that is in force, if any, and who set it.

    Any thread may use it. Each stop has a number, so that the operator lifts only the one that they were told of.
    """

    def __init__(self) -> None:
        self._lock = Lock()
        self._cause: Stopped | None = None
        self._number = 0

    @property
    def is_set(self) -> bool:
        """Whether a stop is in force."""
        return self._cause is not None

    def set(self, cause: Stopped) -> bool:
        """Stop the flashing, and return whether the stop is new.

        The participant's stop replaces one that is in force. Nobody else's does.
        """
        with self._lock:
            if self._cause and cause.by != "participant":
                return False
            self._cause = cause
            self._number += 1
            return True

    def lift(self, number: int) -> bool:
        """Lift the stop with this number. Return False if it is not the one in force."""
        with self._lock:
            if not self._cause or number != self._number:
                return False
            self._cause = None
            return True

    def status(self) -> dict[str, object] | None:
        """The field `protocol.stop` of /status."""
        with self._lock:
            if not self._cause:
                return None
            return {"number": self._number, "by": self._cause.by, "why": self._cause.why}
