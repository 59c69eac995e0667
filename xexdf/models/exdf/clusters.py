"""Moves of alpha, with c following, by the same amount at each station of a cluster.

In a wide network the eigenvectors are pinned wherever some station has data, while a group of neighbours may be free in
that week, each held only by the others. The clusters are all those of Ward's tree, so every scale has its moves.
"""

from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import squareform

from xexdf.models.exdf.eigenmoves import TYPICAL_VARIANCE, Entries, keep_entries, likelihood_change
from xexdf.models.exdf.moves import WINDOW, Y, conjugate_directions, window_grams, windows
from xexdf.models.hierarchy.parameters import ALPHA, Fields, HierarchyPrior
from xexdf.models.hierarchy.updates import dot
from xexdf.stats.basis import BasisRows
from xexdf.stats.jit import step
from xexdf.stats.lanes import load, store, where
from xexdf.stats.metropolis import accepts, adapt_step, propose, tuning_rate

_FEWEST_STATIONS = 64  # a smaller network mixes well without these moves, which double the cost of a sweep
_TURNS = 2  # sweeps in which each cluster is tried once


class Clusters(NamedTuple):
    """Each cluster is a run of stations in `order`, and so of the `Entries` of each window."""

    order: np.ndarray  # (station,)
    runs: np.ndarray  # (cluster, 2)
    spans: np.ndarray  # (cluster, basis, 2), of entries
    direction: np.ndarray  # (cluster, basis, WINDOW)
    pulls: np.ndarray  # (cluster, station), the sum of its rows of alpha's inverse correlation
    curvature: np.ndarray  # (cluster,), the sum of those over its own stations


def station_tree(distance_km: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An order of the stations, and the run in it of each cluster short of the whole network."""
    tree = linkage(squareform(distance_km, checks=False), "ward")
    order = leaves_list(tree).astype(np.int64)
    runs = [(rank, rank + 1) for rank in np.argsort(order)]
    for left, right in tree[:-1, :2].astype(int):
        runs.append((runs[left][0], runs[right][1]))
    return order, np.array(runs[len(order) :] if len(order) >= _FEWEST_STATIONS else [], np.int64).reshape(-1, 2)


def plan_clusters(
    exceeds: np.ndarray, rows: BasisRows, entries: Entries, order: np.ndarray, runs: np.ndarray, prior: HierarchyPrior
) -> Clusters:
    """Tabulate the moves for station exceedances at `exceeds` (station, day)."""
    size, rank = len(prior.linked), np.argsort(order)
    members = ((runs[:, :1] <= rank) & (rank < runs[:, 1:])).astype(float)
    pulls = members @ prior.precision[ALPHA]
    curvature = (pulls * members).sum(1)
    precision = np.multiply.outer(curvature / TYPICAL_VARIANCE, np.eye(WINDOW))[:, None]
    direction = conjugate_directions(np.tensordot(members, window_grams(exceeds, rows, size), 1) + precision, 0)
    keys = np.repeat(np.arange(size), np.diff(entries.bounds)) * len(order) + rank[entries.station]
    spans = np.searchsorted(keys, runs[:, None] + len(order) * np.arange(size)[:, None])
    return Clusters(order, runs, spans, np.ascontiguousarray(direction * prior.linked[windows(size)]), pulls, curvature)


@step
def update_clusters(
    clusters: Clusters,
    entries: Entries,
    prior: HierarchyPrior,
    fields: Fields,
    ratio: np.ndarray,
    tried: np.ndarray,
    shapes: np.ndarray,
    steps: np.ndarray,
    sweep: int,
    tune: bool,
) -> None:
    """Try those clusters whose turn it is, on every spline."""
    in_space, shape, rate = fields.sums[0], load(shapes, Y), tuning_rate(sweep // _TURNS) if tune else 0.0
    for cluster in range(sweep % _TURNS, len(clusters.runs), _TURNS):
        members = clusters.order[clusters.runs[cluster, 0] : clusters.runs[cluster, 1]]
        for last in range(len(prior.linked)):
            if not prior.linked[last]:
                continue
            in_time, low = clusters.direction[cluster, last], max(last - WINDOW + 1, 0)
            start, stop = clusters.spans[cluster, last, 0], clusters.spans[cluster, last, 1]
            distance = propose(steps[cluster], last, fields.stream)
            for i in members:
                store(in_space, i, distance)
            change = likelihood_change(entries, start, stop, in_time, in_space, ratio, tried, shape)
            for k in range(WINDOW):
                amount, now = distance * in_time[k], dot(clusters.pulls[cluster], fields.alpha, low + k, 0.0)
                change -= amount * (now + 0.5 * amount * clusters.curvature[cluster]) / load(fields.variance, ALPHA)
            taken = accepts(change, fields.stream)
            adapt_step(steps[cluster], last, taken, rate)
            keep_entries(entries, start, stop, ratio, tried, taken)
            for k in range(WINDOW):
                kept, r = where(taken, distance * in_time[k], 0.0), low + k
                for i in members:
                    store(fields.alpha, (r, i), load(fields.alpha, (r, i)) + kept)
                    store(fields.c, (r, i), load(fields.c, (r, i)) + kept)
