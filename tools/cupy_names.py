"""Has the installed CuPy each function and keyword that the GPU path uses? It needs no GPU."""

import ast
import inspect
import sys
from contextlib import suppress
from functools import reduce
from pathlib import Path

import cupy
import cupyx
from array_api_compat import cupy as namespace

MODULES = {"xp": namespace, "cupy": cupy, "cupyx": cupyx}


def uses():
    """Each dotted name, with the keywords that it is called with."""
    for path in (Path(__file__).parents[1] / "rtbci").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            named = node.func if isinstance(node, ast.Call) else node
            if isinstance(named, ast.Attribute):
                module, *rest = ast.unparse(named).removeprefix("device.").split(".")
                if module in MODULES and rest and all(map(str.isidentifier, rest)):
                    yield (module, *rest), tuple(word.arg for word in getattr(node, "keywords", ()))


def fault(name, keywords):
    try:
        found = reduce(getattr, name[1:], MODULES[name[0]])
        with suppress(ValueError):  # a compiled function has no signature
            keywords and inspect.signature(found).bind_partial(**dict.fromkeys(keywords))
    except (AttributeError, TypeError) as error:
        return f"{'.'.join(name)}: {error}"
    return None


if __name__ == "__main__":
    used = set(uses())
    faults = sorted(filter(None, (fault(*one) for one in used)))
    print(f"CuPy {cupy.__version__}: {len(used)} uses, {len(faults)} faults.", *faults, sep="\n")
    sys.exit(bool(faults) or not used)
