"""Keeps a fixed rule from walking straight back to where the cost could not be read."""

from dataclasses import dataclass, replace

import numpy as np

from prli_controller.core.arrays import Mask, Matrix, Vector
from prli_controller.core.sets.feasible import FeasibleSet

# The edge may move, or may have been an outage, so it is tried again: later each time.
FIRST_JUMPS, MOST_JUMPS = 6, 96
# The dither is kept this many of its own reaches from the edge.
_CLEARANCE = 1.25


@dataclass(frozen=True)
class Edge:
    place: Vector
    """Half-way between a readable point and an unreadable one."""
    normal: Vector
    """Points from the readable side to the other."""
    until_jump: int

    @classmethod
    def between(cls, readable: Vector, unreadable: Vector, span: Vector, until: int) -> "Edge":
        return cls((readable + unreadable) / 2, (unreadable - readable) / span**2, until)

    def narrowed(self, sent: Matrix, was_read: Mask) -> "Edge":
        """If readings stopped just where a period's dither reached farthest, the edge is there."""
        depth = sent @ self.normal
        if not was_read[depth <= np.median(depth)].all():
            return self
        beyond = np.flatnonzero(depth > depth[was_read].max())
        return replace(self, place=sent[beyond[depth[beyond].argmin()]]) if len(beyond) else self

    def room(self, feasible: FeasibleSet, here: Vector, dither: Matrix) -> FeasibleSet:
        """Where the next point may be: half-way from `here` at most, and its dither clear too."""
        edge = float(self.normal @ self.place)
        clear = edge - _CLEARANCE * float((dither @ self.normal).max())
        limit = min(clear, (float(self.normal @ here) + clear) / 2)
        room = feasible & FeasibleSet.halfspaces(self.normal[None], np.array([limit]))
        return room if room.contains(room.project(here)) else feasible
