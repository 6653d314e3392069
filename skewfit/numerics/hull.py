"""The faces of a convex hull that lie nearest to the origin, by a batched simplex walk.

A face {r: u'r = -1} is a vertex u of the polytope {u: -u'r <= 1 for every point r}, at distance 1/|u|.
Finding the nearest of all is NP-hard, so each walk ends at a face that is nearer than its neighbours.
The *walls* (d, n) are the polytope's constraints, and a vertex is named by the d walls that meet there.
"""

import numpy as np

from skewfit.numerics.arrays import Floats, Integers, Mask, lengths


def nearest_faces(points: Floats, directions: Floats, most_pivots: int) -> Floats:
    """Return unit inward normals (faces, d), the nearest first, from walks in `directions` (walks, d).

    `points` is (d, n), with the origin inside their hull.
    """
    # Tied and coplanar points would make pivots degenerate. A tiny, uneven stretch separates them.
    walls = -points * (1 + 1e-7 * np.cos(np.arange(points.shape[1]) ** 2.0))
    with np.errstate(all="ignore"):
        active = _first_vertices(walls, directions)
        # Drop a vertex whose walls are all but dependent.
        active = active[np.abs(np.linalg.slogdet(walls.T[active])[1]) < 25 * len(walls)]
        edges, ended, seen = -np.linalg.inv(walls.T[active]).mT, [], set[bytes]()
        for pivot in range(most_pivots + 1):
            names = map(bytes, np.sort(active, axis=1))
            fresh = {name: walk for walk, name in enumerate(names) if name not in seen}
            if not fresh:
                break
            seen.update(fresh)
            active, edges = active[walks := list(fresh.values())], edges[walks]
            vertices, improved = _pivot(walls, active, edges)
            ended.append(vertices if pivot == most_pivots else vertices[~improved])
            active, edges = active[improved], edges[improved]
    vertices = np.concatenate([directions[:0], *ended])
    sizes = lengths(vertices)
    order = np.argsort(-sizes, kind="stable")
    order = order[np.isfinite(sizes[order])]
    return vertices[order] / sizes[order, None]


def _first_vertices(walls: Floats, directions: Floats) -> Integers:
    """Return the walls (walks, d) that meet where each walk starts.

    It goes outwards along its direction, sliding along every wall that it meets, until there are d.
    """
    count, d = directions.shape
    everyone = np.arange(count)
    position, heading, slack = np.zeros((count, d)), directions, np.ones((count, walls.shape[1]))
    free, met = np.tile(np.eye(d), (count, 1, 1)), np.empty((count, d), dtype=np.intp)
    for k in range(d):
        speed = heading @ walls
        closing = speed / slack
        met[:, k] = wall = closing.argmax(axis=1)
        time = 1 / closing[everyone, wall][:, None]
        position += time * heading
        slack = np.maximum(slack - time * speed, 1e-14)
        slack[everyone, wall] = np.inf
        normal = free @ walls.T[wall][:, :, None]
        free -= normal * normal.mT / (normal * normal).sum(axis=1, keepdims=True)
        heading = (free @ (position + 1e-9 * directions[:, ::-1])[:, :, None])[:, :, 0]
    return met


def _pivot(walls: Floats, active: Integers, edges: Floats) -> tuple[Floats, Mask]:
    """Move each walk to its best neighbour. Return the vertex that it left, and whether that was worse.

    The `edges` (walks, d, d) each lead off one of the `active` walls, and along the others. Both are updated.
    """
    count, d = active.shape
    everyone = np.arange(count)
    vertices = -edges.sum(axis=1)
    nearness = 1 / np.maximum(1 - vertices @ walls, 1e-14)
    nearness[everyone[:, None], active] = 0.0
    closing = (edges.reshape(-1, d) @ walls).reshape(count, d, -1)
    closing *= nearness[:, None]
    entering = closing.argmax(axis=2)
    neighbours = vertices[:, None] + edges / np.take_along_axis(closing, entering[:, :, None], axis=2)
    sizes = (neighbours**2).sum(axis=2)
    leaving = sizes.argmax(axis=1)
    active[everyone, leaving] = wall = entering[everyone, leaving]
    # One row of a matrix has changed, so its inverse changes by an outer product.
    speeds = edges @ walls.T[wall][:, :, None]
    back = -edges[everyone, leaving] / speeds[everyone, leaving]
    edges += speeds * back[:, None]
    edges[everyone, leaving] = back
    return vertices, sizes[everyone, leaving] > (vertices**2).sum(axis=1) * (1 + 1e-9)
