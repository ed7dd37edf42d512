"""Drawn towns with every kind of rule."""

import random
import string

from tests.support.drawn import DrawnMap

SIDE = 7
TAGS = [{}, {}, {}, {"oneway": "yes"}, {"oneway": "-1"}, {"access": "private"}, {"access": "private", "oneway": "yes"}]


def random_town(seed):
    """A grid with uneven blocks. Streets run for one to three blocks, in either direction, and some are left out."""
    draw, letters = random.Random(seed), string.ascii_letters
    rows = [letters[SIDE * row : SIDE * (row + 1)] for row in range(SIDE)]
    gaps = [draw.randint(1, 6) for _ in range(SIDE)]
    drawing = "\n\n".join("".join(node + " " * gap for node, gap in zip(row, gaps, strict=True)) for row in rows)
    ways = {}
    for line in rows + ["".join(column) for column in zip(*rows, strict=True)]:
        while len(line) > 1:
            blocks = draw.randint(1, 3)
            if draw.random() < 0.85:
                ways[line[: blocks + 1][:: draw.choice([1, -1])]] = draw.choice(TAGS)
            line = line[blocks:]
    turns = [(one, one[-1], other) for one in ways for other in ways if one != other and one[-1] == other[0]]
    restrictions = [("no_straight_on", *turn) for turn in turns[::3]]
    restrictions += [("no_u_turn", a, [b], c) for a, _, b in turns[1::3] for via, _, c in turns if via == b]
    return DrawnMap(drawing, ways, restrictions=restrictions, cell_m=25)
