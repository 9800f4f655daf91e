"""A small maze, in which each command slides to the next fork or wall."""

import random

from rtbci.paradigms.gaze.settings import WAYS

Cell = tuple[int, int]
SIZE = 4


class Maze:
    """A random maze on a square grid, and the player's place in it."""

    def __init__(self, seed: int) -> None:
        self.at = (0, SIZE - 1)
        self.goal = (SIZE - 1, 0)
        self._ways: dict[Cell, dict[str, Cell]] = {self.at: {}}
        rng = random.Random(seed)
        trail = [self.at]
        while trail:
            x, y = trail[-1]
            beside = [(x + right, y + down) for right, down in WAYS.values()]
            if new := [cell for cell in beside if cell not in self._ways and min(cell) >= 0 and max(cell) < SIZE]:
                trail.append(rng.choice(new))
                self._ways[trail[-1]] = {}
                for one, other in (trail[-2:], trail[:-3:-1]):
                    self._ways[one][
                        next(n for n, way in WAYS.items() if way == (other[0] - one[0], other[1] - one[1]))
                    ] = other
            else:
                trail.pop()

    def move(self, way: str) -> bool:
        """False if a wall is in the way."""
        start = self.at
        while way in self._ways[self.at]:
            self.at = self._ways[self.at][way]
            if len(self._ways[self.at]) > 2 or self.at == self.goal:
                break
        return self.at != start

    def scene(self) -> dict[str, object]:
        """`ways` has, for each row and cell, the first letters of the ways that are open."""
        ways = [["".join(way[0] for way in self._ways[x, y]) for x in range(SIZE)] for y in range(SIZE)]
        return {"ways": ways, "at": self.at, "goal": self.goal}
