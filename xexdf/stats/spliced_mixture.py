"""Equal mixtures of spliced distributions, held as a table on (day, member, `spliced.WIDTH`)."""

import numpy as np
from scipy.special import log_ndtr

from xexdf.stats import spliced
from xexdf.stats.jit import kernel
from xexdf.stats.spliced import ABOVE, BELOW, JUNCTION, LOCATION, SHAPE, TAIL_MASS, TAIL_SCALE

# Draws turn a normal score into a value by interpolation in tables with this reach and this many nodes per unit.
_REACH, _NODES = 6.5, 64
_LOG_SURVIVAL = log_ndtr(-np.linspace(-_REACH, _REACH, int(2 * _REACH * _NODES) + 1))


@kernel
def fill(
    table: np.ndarray,
    days: np.ndarray,
    location: np.ndarray,
    scale: np.ndarray,
    lower_share: np.ndarray,
    shape: np.ndarray,
) -> None:
    """Fill `days` of `table` from `location` and `scale` on (day, member) and the others on (member,)."""
    for index in range(len(days)):
        for member in range(table.shape[1]):
            row = table[days[index], member]
            spliced.splice(location[index, member], scale[index, member], lower_share[member], shape[member], row)


@kernel
def _pooled(members: np.ndarray, root: float) -> tuple[float, float]:
    survival, density = 0.0, 0.0
    for member in range(len(members)):
        one_survival, one_density = spliced.survival_and_density(members[member], root)
        survival += one_survival
        density += one_density
    return survival / len(members), density / len(members)


@kernel
def survival(table: np.ndarray, root: float) -> np.ndarray:
    """P(value > root ** 2) on each day."""
    out = np.empty(len(table))
    for day in range(len(table)):
        out[day] = _pooled(table[day], root)[0]
    return out


@kernel
def mean_excess(table: np.ndarray, root: float) -> np.ndarray:
    """E[max(value - root ** 2, 0)] on each day."""
    out = np.zeros(len(table))
    for day in range(len(table)):
        for member in range(table.shape[1]):
            out[day] += spliced.mean_excess(table[day, member], root) / table.shape[1]
    return out


@kernel
def _solve(members: np.ndarray, target: float) -> float:
    """The root that is exceeded with probability `target`: Newton on the log odds, kept inside a bracket."""
    root = 0.5 * (spliced.root_quantile(members[0], target) + spliced.root_quantile(members[-1], target))
    width = members[0, ABOVE]
    low, high, odds = -1.0, np.inf, target / (1.0 - target)  # a negative `low`: zero is yet to be tried
    for _ in range(100):
        above, density = _pooled(members, root)
        if above > target:
            low = root
        elif root == 0.0:
            break
        else:
            high = root
        step = np.log(above / (1.0 - above) / odds) * above * (1.0 - above) / density
        if abs(step) < 1e-3 * width:  # the error left after this step is about its square
            return max(root + step, 0.0)
        root = max(root + step, 0.0)
        if not low < root < high:
            root = 0.5 * (max(low, 0.0) + high) if high < np.inf else 2.0 * low + width
    return root


@kernel
def quantile(table: np.ndarray, level: float) -> np.ndarray:
    """The quantile of the value on each day, for `level` strictly between 0 and 1."""
    out = np.empty(len(table))
    for day in range(len(table)):
        out[day] = _solve(table[day], 1.0 - level) ** 2
    return out


@kernel
def _body_scores(lower_share: np.ndarray, survivals: np.ndarray) -> np.ndarray:
    out = np.empty((len(lower_share), len(survivals)))
    for member in range(len(lower_share)):
        for node in range(len(survivals)):
            out[member, node] = spliced.body_score(lower_share[member], survivals[node])
    return out


def body_scores(lower_share: np.ndarray) -> np.ndarray:
    """The table on (member, node) through which `draw` reads the body."""
    return _body_scores(lower_share, np.exp(_LOG_SURVIVAL))


def draw(
    table: np.ndarray,
    scores: np.ndarray,
    kind: np.ndarray,
    site_share: np.ndarray,
    memory: np.ndarray,
    draws: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Series on (draw, day), each from one member, tied across days by a Gaussian copula.

    `scores` stacks `body_scores` for each `kind` of day. A share `site_share` of a day's normal score is the same on
    all days; the rest has the correlation `memory` with the day before.
    """
    members, site = rng.integers(table.shape[1], size=draws), rng.standard_normal(draws)
    values = rng.standard_normal((len(table), draws))
    _transform(table, scores, _LOG_SURVIVAL, kind, site_share, memory, members, site, values)
    return values.T


@kernel
def _transform(
    table: np.ndarray,
    scores: np.ndarray,
    log_survival: np.ndarray,
    kind: np.ndarray,
    site_share: np.ndarray,
    memory: np.ndarray,
    members: np.ndarray,
    site: np.ndarray,
    values: np.ndarray,
) -> None:
    """Turn independent normals on (day, draw) into values, in place."""
    state, log_mass = np.zeros(len(site)), np.empty(table.shape[1])
    for day in range(len(table)):
        kept = memory[day] if day else 0.0
        fresh, lasting, passing = np.sqrt(1.0 - kept**2), np.sqrt(site_share[day]), np.sqrt(1.0 - site_share[day])
        rows, body = table[day], scores[kind[day]]
        for member in range(len(rows)):
            log_mass[member] = np.log(rows[member, TAIL_MASS])
        for index in range(len(site)):
            state[index] = kept * state[index] + fresh * values[day, index]
            position = (lasting * site[index] + passing * state[index] + _REACH) * _NODES
            position = min(max(position, 0.0), len(log_survival) - 1.001)
            node, member = int(position), members[index]
            part = position - node
            depth = log_mass[member] - log_survival[node] - part * (log_survival[node + 1] - log_survival[node])
            if depth > 0.0:
                excess = (np.exp(rows[member, SHAPE] * depth) - 1.0) * rows[member, TAIL_SCALE] / rows[member, SHAPE]
                values[day, index] = rows[member, JUNCTION] ** 2 + excess
            else:
                score = body[member, node] + part * (body[member, node + 1] - body[member, node])
                root = rows[member, LOCATION] + 0.5 * (rows[member, BELOW] + rows[member, ABOVE]) * score
                values[day, index] = max(root, 0.0) ** 2
