"""The exact projection onto an intersection of half-spaces."""

import numpy as np

from prli_controller.core.arrays import Matrix, Vector


def project_on_polyhedron(point: Vector, normals: Matrix, offsets: Vector) -> Vector:
    """The nearest point with `normals @ x <= offsets`, by a dual active-set method.

    Each round pushes the point onto the most violated face, sliding along the faces that it
    already rests on and releasing any whose multiplier falls to zero.
    """
    lengths = np.linalg.norm(normals, axis=1)
    normals, offsets = normals / lengths[:, None], offsets / lengths
    point = point.copy()
    active: list[int] = []
    multipliers = np.zeros(0)
    for _ in range(10 * len(offsets) + 10):
        excess = normals @ point - offsets
        excess -= 1e-13 * (np.abs(normals) @ np.abs(point) + np.abs(offsets))
        excess[active] = 0.0
        face = int(excess.argmax())
        if excess[face] <= 0:
            break
        multiplier = 0.0
        while True:
            resting = normals[active]
            shares = np.linalg.solve(resting @ resting.T, resting @ normals[face])
            slide = normals[face] - shares @ resting
            freedom = slide @ slide
            gap = normals[face] @ point - offsets[face]
            to_face = gap / freedom if freedom > 1e-14 else np.inf
            to_release = np.full(len(active) + 1, np.inf)
            np.divide(multipliers, shares, out=to_release[:-1], where=shares > 1e-12)
            length = min(to_face, to_release.min())
            if length == np.inf:
                return point  # The faces leave no room, but for rounding.
            point -= length * slide
            multipliers = multipliers - length * shares
            multiplier += length
            if length == to_face:
                break
            released = int(to_release.argmin())
            del active[released]
            multipliers = np.delete(multipliers, released)
        active.append(face)
        multipliers = np.append(multipliers, multiplier)
    return point
