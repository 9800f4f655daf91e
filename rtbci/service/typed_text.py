"""Taking a person's words out of the rows that go to LSL and OSC, where any program can listen."""

import json

import numpy as np

from rtbci.signal.streams import EVENTS, SCENE, Block

# What was spelt, and the questions with their answers.
_EVENTS_WITH_TEXT = ("text:", "rtbci:ask=", "rtbci:check=", "answer:")
# In a scene with typed text: that text, what is spoken of it, and the words that are suggested from it.
_TYPED = "typed"
_FIELDS_WITH_TEXT = (_TYPED, "say", "labels")


def without_typed_text(stream_name: str, block: Block) -> Block:
    """The rows of `block` with no typed text in them. There may be none left."""
    if stream_name == EVENTS.name:
        return block.rows(np.array([not text.startswith(_EVENTS_WITH_TEXT) for text in block.values[:, 0]], bool))
    if stream_name == SCENE.name:
        return SCENE.block(
            block.times, np.array(list(map(_scene_without_text, block.values[:, 0])), object), block.valid
        )
    return block


def _scene_without_text(scene: str) -> str:
    if f'"{_TYPED}"' not in scene:  # most scenes need no parsing
        return scene
    fields = {name: value for name, value in json.loads(scene).items() if name not in _FIELDS_WITH_TEXT}
    return json.dumps(fields, separators=(",", ":"))
