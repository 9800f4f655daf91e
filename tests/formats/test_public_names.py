"""Every name that a release has made public must still be there. Add lines to released.txt; never remove one."""

import inspect
from pathlib import Path
from pkgutil import resolve_name
from typing import get_args

from typer.main import get_command

import rtbci
from rtbci.cli import app
from rtbci.connectivity.measures.names import Measure
from rtbci.offline.means import COLUMNS
from rtbci.pipeline.config import all_keys, presets
from rtbci.service.status import Status
from rtbci.web.metrics import make_registry
from rtbci.web.routes import make_app

LINES = Path(__file__).with_name("released.txt").read_text(encoding="utf-8").splitlines()


def released(kind):
    """What follows `kind` in each of its lines, as words."""
    found = [line.split()[1:] for line in LINES if line.startswith(f"{kind} ")]
    assert found
    return found


def test_python_names_and_the_order_of_their_arguments():
    for name, *arguments in released("python"):
        found = resolve_name(name)
        if arguments:
            assert list(inspect.signature(found).parameters)[: len(arguments)] == arguments, name


def test_commands_and_their_options():
    commands = get_command(app).commands
    for name, *options in released("command"):
        assert set(options) <= {text for p in commands[name].params for text in (*p.opts, *p.secondary_opts)}, name


def test_settings_and_presets():
    known = set(all_keys())
    assert {f"{table}.{key}" for table, *keys in released("settings") for key in keys} <= known
    assert {name for line in released("presets") for name in line} <= set(presets())


def test_routes_their_fields_and_the_metrics():
    spec = make_app(service=None).openapi()
    for method, path in released("route"):
        assert method in spec["paths"][path]
    for model, *fields in released("fields"):
        assert set(fields) <= set(spec["components"]["schemas"][model]["properties"]), model
    registry = make_registry(lambda: Status(state="waiting", problems=[]))
    assert set(*released("metrics")) <= {metric.name for metric in registry.collect()}


def test_stream_labels_and_the_table_of_means():
    everything = {
        "connectivity.measures": list(get_args(Measure)),
        "connectivity.bands": {"alpha": [8, 12], "beta": [12, 30]},
        "tvar.bands": {"alpha": [8, 12], "beta": [12, 30]},
        "tvar.derived": ["power", "erd", "peak"],
        "tvar.gpdc_channels": ["C3", "C4"],
        "tvar.order": 2,
        "feedback.value": "pdc/alpha:C3->C4",
    }
    blocks = rtbci.Pipeline(rtbci.load_config("default", everything), ["C3", "C4"], 250).process([])
    for name, *labels in released("stream"):
        assert blocks[name].labels == labels
    assert list(COLUMNS) == released("means.csv")[0]


def test_no_setting_preset_or_option_is_missing_from_the_list():
    listed = {f"{table}.{key}" for table, *keys in released("settings") for key in keys}
    assert {key for key in all_keys() if "." in key} <= listed
    assert set(presets()) <= {name for line in released("presets") for name in line}
    options = {(name, option) for name, *options in released("command") for option in options}
    for name, command in get_command(app).commands.items():
        assert {(name, text) for p in command.params for text in p.opts if text.startswith("--")} <= options
