"""`rtbci config`"""

import sys

from rtbci.cli.options import ConfigArgument, Overrides, load


def command(config: ConfigArgument = "default", overrides: Overrides = None) -> None:
    """Print a preset with every setting explained, to start a config from."""
    from rtbci.config_text import commented_toml

    # TOML is UTF-8, whatever the console's code page.
    sys.stdout.buffer.write(commented_toml(load(config, overrides)).encode())
