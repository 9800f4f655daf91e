"""A hop's cost beside another checkout's, in turns: python -m tools.replay.earlier FOLDER"""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from tools.common import print_table

COST = """
import sys, rtbci
from rtbci.bench.capacity import hop_costs
print(1e3 * hop_costs(rtbci.load_config().connectivity, int(sys.argv[1]), 240, 24)[:, 1].mean())
"""


def cost_ms(folder, n_channels):
    command = [sys.executable, "-c", COST, str(n_channels)]
    return float(subprocess.check_output(command, cwd=folder, env=os.environ | {"PYTHONPATH": str(folder)}))


def rows():
    folders = Path(sys.argv[1]), Path(__file__).parents[2]
    for n_channels in (19, 64, 109):
        theirs, ours = np.transpose([[cost_ms(folder, n_channels) for folder in folders] for _ in range(5)])
        least, middle, most = np.percentile(ours / theirs, [0, 50, 100])
        yield (
            n_channels,
            f"{np.median(theirs):.1f}",
            f"{np.median(ours):.1f}",
            f"{middle:.2f} ({least:.2f} to {most:.2f})",
        )


if __name__ == "__main__":
    print_table("A whole default hop, mean ms; five runs", ("channels", "that checkout", "this one", "ratio"), rows())
