"""Parsing and checking an lsl_api.cfg as liblsl does.

At any fault liblsl drops the whole file and searches the whole site.
"""

import re

_WHITESPACE = " \t\r\n"
_CHOICES = {
    "ports.IPv6": ("disable", "disabled", "allow", "allowed", "force", "forced"),
    "multicast.ResolveScope": ("machine", "link", "site", "organization", "global"),
}
_KEYS_OF_REACH = (*_CHOICES, "multicast.MachineAddresses", "multicast.AddressesOverride", "lab.KnownPeers")
_SETS = re.compile(r"multicast\.(\w+Addresses|AddressesOverride|Interfaces)|lab\.KnownPeers")
_COMMENTS = "A comment is a line of its own, with ; as its very first character"


def parse(text: str) -> dict[str, str]:
    """The values by `section.key`. A ValueError names the line that liblsl would refuse or silently misread."""
    values: dict[str, str] = {}
    section = ""
    for number, line in enumerate(text.split("\n"), 1):
        if line.startswith(";") or not line.strip(_WHITESPACE):
            continue
        if line.startswith("[") and "]" in line:
            section = line[1 : line.index("]")] + "."
            continue
        name, equals, value = (part.strip(_WHITESPACE) for part in line.partition("="))
        key = section + name
        if line.startswith("[") or not equals or not name:
            fault = f"it is no `key = value`, and no `[section]` at the start of a line. {_COMMENTS}"
        else:
            fault = "the key is set twice" if key in values else _fault_of(key, value)
        if fault:
            raise ValueError(f"line {number}, {line.strip()[:60]!r}: {fault}")
        values[key] = value
    return values


def merged(defaults: dict[str, str], own: dict[str, str]) -> dict[str, str]:
    """A user's values over the defaults. Where both give a set of addresses, it holds those of both."""
    values = defaults | own
    for key in defaults.keys() & own.keys():
        if _SETS.fullmatch(key):
            members = dict.fromkeys(_members(defaults[key]) + _members(own[key]))
            values[key] = f"{{{', '.join(members)}}}"
    return values


def text_of(values: dict[str, str]) -> str:
    """The config file that holds these values. Those outside any section mean nothing to liblsl, and are left out."""
    lines = []
    for key, value in values.items():
        section, dot, name = key.partition(".")
        if dot and name:
            lines += [f"[{section}]", f"{name} = {value}"]
    return "\n".join(lines) + "\n"


def _members(value: str) -> list[str]:
    return re.findall(r"[^{},\s]+", value)


def stays_on_machine(values: dict[str, str]) -> bool:
    """Whether, with these settings, liblsl searches for streams on this machine only."""
    sets = ("multicast.MachineAddresses", "multicast.AddressesOverride", "lab.KnownPeers")
    addresses = [address for key in sets for address in _members(values.get(key, ""))]
    is_local = all(address.startswith("127.") or address in ("localhost", "::1") for address in addresses)
    return is_local and values.get("multicast.ResolveScope") == "machine"


def _fault_of(key: str, value: str) -> str:
    """Why liblsl would refuse or misread this setting. Empty if it is sound."""
    comments = f". {_COMMENTS}" if re.search("[;#]", value) else ""
    if not value:
        return "the value is empty"
    meant = next((known for known in _KEYS_OF_REACH if known != key and known.lower() == key.lower()), None)
    if meant:
        return f"liblsl heeds the case of letters, and would ignore it. Spell section and key as in {meant}"
    if key in _CHOICES and value not in _CHOICES[key]:
        return f"the value must be one of {', '.join(_CHOICES[key])}{comments}"
    if _SETS.fullmatch(key) and not (value.startswith("{") and value.endswith("}")):
        return f"the value must be a set such as {{127.0.0.1}}, or it counts as empty{comments}"
    level = re.match(r"[+-]?\d{1,99}", value)
    if key == "log.level" and level and not -3 <= int(level[0]) <= 9:
        return "the level must be -3 to 9"
    return ""
