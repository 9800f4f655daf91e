"""The public P300 recordings, with `select:` and `flash:` markers."""

import numpy as np
from scipy.io import loadmat

import rtbci
from rtbci.io.files import Recording
from tools.common import data_folder

CAP = ["Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8"]


def _marked(samples, sfreq, onsets, lines, is_target, grid):
    """`lines` number the grid's columns and then its rows."""
    lit, markers = [*grid.T, *grid], []
    for own in np.split(np.arange(len(onsets)), 5):
        (key,) = set.intersection(*(set(lit[lines[i]]) for i in own if is_target[i]))
        markers.append(((onsets[own[0]] - 1) / sfreq, f"select:{key}"))
        markers += [(onsets[i] / sfreq, f"flash:{' '.join(lit[lines[i]])}") for i in own]
    return Recording.regular(samples, CAP, sfreq, markers)


def speller(name):
    grid = np.reshape(list("ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"), (6, 6))
    for rows in map(
        loadmat(data_folder() / "p300" / f"speller-{name}.mat", simplify_cells=True)[name].get, ("train", "test")
    ):
        onsets = np.flatnonzero((np.diff(rows[9]) != 0) & (rows[9, 1:] > 0)) + 1
        yield _marked(rows[1:9].T, 256.0, onsets, rows[9, onsets].astype(int) - 1, rows[10, onsets], grid)


def oddball(name):
    """The file has no keys, so its rounds of 16 flashes are dealt to the lines of an 8 × 8 grid."""
    file, rng = loadmat(data_folder() / "p300" / f"oddball-{name}.mat"), np.random.default_rng(0)
    onsets = np.flatnonzero(file["trig"])
    is_target, lines = file["trig"].ravel()[onsets] > 0, np.empty(len(onsets), int)
    for own in np.split(np.arange(len(onsets)), 5):
        wanted = rng.integers(8, size=2) + np.array([0, 8])
        for mask, choices in ((is_target[own], wanted), (~is_target[own], np.setdiff1d(np.arange(16), wanted))):
            lines[own[mask]] = np.concatenate([rng.permutation(choices) for _ in range(15)])
    yield _marked(file["y"], 250.0, onsets, lines, is_target, np.reshape([f"K{n}" for n in range(64)], (8, 8)))


def people():
    """The speller was tuned on the first two."""
    found = {"s7": speller("s7"), "S1": oddball("S1"), "s8": speller("s8"), "S3": oddball("S3")}
    return {name: list(runs) for name, runs in found.items()} | {
        "BCI2000": [rtbci.read(data_folder() / "p300" / "bp2calib.dat")]
    }
