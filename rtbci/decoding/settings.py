"""Settings for training a decoder, and for the commands that it gives."""

from rtbci.settings import Settings


class DecodingSettings(Settings):
    pass


class CommandSettings(Settings):
    pass
