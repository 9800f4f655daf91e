"""Where a simulated participant looks among the SSVEP gaze keys."""

from typing import Any

_STEPS = {"left": (-1, 0), "right": (1, 0), "up": (0, -1), "down": (0, 1)}


def looked_at_hz(scene: dict[str, Any]) -> float:
    """The flicker frequency of the key that they look at. 0 if there is none, as while a selection is shown."""
    if scene.get("name") != "keys" or not scene.get("may_flash", scene["phase"] == "running") or scene["selected"]:
        return 0.0
    wanted = _way_out(**scene["maze"]) if scene["maze"] else scene["target"]
    return next((hz for name, hz, _ in scene["keys"] if name == wanted), 0.0)


def _way_out(ways: list[list[str]], at: list[int], goal: list[int]) -> str:
    """The first step of the shortest path through the maze, by breadth-first search."""
    reached = [((at[0], at[1]), "")]
    for (x, y), first in reached:
        if [x, y] == goal:
            return first
        for way, (right, down) in _STEPS.items():
            if way[0] in ways[y][x] and (x + right, y + down) not in dict(reached):
                reached.append(((x + right, y + down), first or way))
    return ""
