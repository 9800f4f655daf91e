"""Sealing the parts of a blinded recording that tell its condition.

Like a trial's sealed envelope, this keeps a secret from being seen by accident, and from any program but rtbci. It is
no lock: the envelope holds its own key, so that a recording never depends on another file that could be lost.
"""

import base64
import json
import secrets
from collections.abc import Mapping
from hashlib import shake_128

import numpy as np

_KEY_BYTES = 16
_PADDED_TO = 4096  # characters, so that a header's length says nothing of its values


def seal(content: bytes) -> bytes:
    """Equal contents give envelopes that have nothing in common."""
    key = secrets.token_bytes(_KEY_BYTES)
    return key + _masked(content, key)


def unseal(envelope: bytes) -> bytes:
    return _masked(envelope[_KEY_BYTES:], envelope[:_KEY_BYTES])


def seal_fields(fields: Mapping[str, object]) -> str:
    """An envelope as text, for a header."""
    text = json.dumps({name: str(value) for name, value in fields.items()})
    padding = " " * (-len(text) % _PADDED_TO)
    return base64.b64encode(seal((text + padding).encode())).decode()


def unseal_fields(envelope: str) -> dict[str, str]:
    """Raises ValueError if it is damaged."""
    return dict(json.loads(unseal(base64.b64decode(envelope))))


def _masked(content: bytes, key: bytes) -> bytes:
    mask = shake_128(key).digest(len(content))
    return (np.frombuffer(content, np.uint8) ^ np.frombuffer(mask, np.uint8)).tobytes()
