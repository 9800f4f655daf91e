"""Taking a person's words out of the rows that go to LSL and OSC, where any program can listen."""

import json

import numpy as np

from rtbci.signal.streams import EVENTS, SCENE, Block

# What was spelt, and the questions with their answers.
_WORDED_EVENTS = ("text:", "rtbci:ask=", "rtbci:check=", "answer:")
# In a scene with typed text: that text, what is spoken of it, and the words that are suggested from it.
_TYPED = "typed"
_WORDED_FIELDS = (_TYPED, "say", "labels")


def without_typed_text(stream_name: str, block: Block) -> Block:
    """The rows of `block` with no typed text in them. There may be none left."""
    if stream_name == EVENTS.name:
        return block.rows(np.array([not text.startswith(_WORDED_EVENTS) for text in block.values[:, 0]], bool))
    if stream_name == SCENE.name:
        return SCENE.block(block.times, np.array(list(map(_wordless, block.values[:, 0])), object), block.valid)
    return block


def _wordless(scene: str) -> str:
    if f'"{_TYPED}"' not in scene:  # most scenes need no parsing
        return scene
    fields = {name: value for name, value in json.loads(scene).items() if name not in _WORDED_FIELDS}
    return json.dumps(fields, separators=(",", ":"))
