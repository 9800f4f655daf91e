"""A small maze, in which each command slides to the next fork or wall."""

import random

from rtbci.paradigms.gaze.settings import WAYS

Cell = tuple[int, int]
SIZE = 4  # cells along each side


class Maze:
    """A random maze on a square grid, and the player's place in it."""

    def __init__(self, seed: int) -> None:
        self.at = (0, SIZE - 1)
        self.goal = (SIZE - 1, 0)
        self._ways: dict[Cell, dict[str, Cell]] = {self.at: {}}  # for each cell, the neighbour in each open direction
        rng = random.Random(seed)
        trail = [self.at]  # the passages are carved by a depth-first search
        while trail:
            x, y = trail[-1]
            beside = [(x + right, y + down) for right, down in WAYS.values()]
            if new := [cell for cell in beside if cell not in self._ways and min(cell) >= 0 and max(cell) < SIZE]:
                chosen = rng.choice(new)
                self._ways[chosen] = {}
                self._open_passage(trail[-1], chosen)
                self._open_passage(chosen, trail[-1])
                trail.append(chosen)
            else:
                trail.pop()

    def _open_passage(self, start: Cell, end: Cell) -> None:
        offset = (end[0] - start[0], end[1] - start[1])
        direction = next(name for name, way in WAYS.items() if way == offset)
        self._ways[start][direction] = end

    def move(self, way: str) -> bool:
        """Slide to the next fork, wall or goal. Return False if a wall allows no move at all."""
        start = self.at
        while way in self._ways[self.at]:
            self.at = self._ways[self.at][way]
            if len(self._ways[self.at]) > 2 or self.at == self.goal:
                break
        return self.at != start

    def scene(self) -> dict[str, object]:
        """The maze as data for the page.

        `ways` has, for each row and cell, the first letters of the ways that are open.
        """
        ways = [["".join(way[0] for way in self._ways[x, y]) for x in range(SIZE)] for y in range(SIZE)]
        return {"ways": ways, "at": self.at, "goal": self.goal}
