"""A distribution on [0, inf) with a skewed Student-t body in the square root and a generalised Pareto upper tail.

Let Z be two-piece Student-t with 4 degrees of freedom: its mode is `location`, a share p of it lies below the mode,
and its scale is 2 p s below and 2 (1 - p) s above. Up to a junction u, the value is max(Z, 0) ** 2. Beyond u, it is
generalised Pareto with the scale that makes the density continuous. Four degrees of freedom make everything algebraic.

A distribution is held as a row of `WIDTH` numbers, which `splice` fills.
"""

import numpy as np

from xexdf.stats.jit import kernel

LOCATION, BELOW, ABOVE, LOWER_SHARE, JUNCTION, TAIL_MASS, TAIL_SCALE, SHAPE, WIDTH = range(9)
JUNCTION_SCORE = 1.5  # in scales above the mode: the top 10% of a symmetric body


@kernel
def _student(score: float) -> tuple[float, float]:
    """Survival and density of Student's t with 4 degrees of freedom, for `score` >= 0, without cancellation."""
    inverse = 1.0 / np.sqrt(4.0 + score * score)
    sine, square = score * inverse, inverse * inverse
    gap = 4.0 * square / (1.0 + sine)
    return 0.25 * gap * gap * (2.0 + sine), 12.0 * square * square * inverse


@kernel
def splice(location: float, scale: float, lower_share: float, shape: float, row: np.ndarray) -> None:
    """Fill `row` from the parameters. `shape` lies strictly between 0 and 1."""
    above = 2.0 * (1.0 - lower_share) * scale
    # Where most of the mass is at zero, the junction stays clear of zero so that the tail keeps a scale.
    junction = max(location, 0.0) + JUNCTION_SCORE * above
    survival, density = _student((junction - location) / above)
    row[LOCATION], row[BELOW], row[ABOVE], row[LOWER_SHARE] = location, 2.0 * lower_share * scale, above, lower_share
    row[JUNCTION], row[TAIL_MASS] = junction, 2.0 * (1.0 - lower_share) * survival
    row[TAIL_SCALE], row[SHAPE] = 2.0 * junction * above * survival / density, shape


@kernel
def survival_and_density(row: np.ndarray, root: float) -> tuple[float, float]:
    """P(value > root ** 2) for `root` >= 0, and the density of the value's square root there."""
    if root > row[JUNCTION]:
        growth = 1.0 + row[SHAPE] * (root * root - row[JUNCTION] ** 2) / row[TAIL_SCALE]
        survival = row[TAIL_MASS] * np.exp(-np.log(growth) / row[SHAPE])
        return survival, 2.0 * root * survival / (row[TAIL_SCALE] * growth)
    if root >= row[LOCATION]:
        survival, density = _student((root - row[LOCATION]) / row[ABOVE])
        mass = 2.0 * (1.0 - row[LOWER_SHARE])
        return mass * survival, mass * density / row[ABOVE]
    survival, density = _student((row[LOCATION] - root) / row[BELOW])
    mass = 2.0 * row[LOWER_SHARE]
    return 1.0 - mass * survival, mass * density / row[BELOW]


@kernel
def _body_integral(location: float, scale: float, limit: float, root: float) -> float:
    """The integral of (z ** 2 - limit) over a Student-t from its mode to `root`."""
    score = (root - location) / scale
    inverse = 1.0 / np.sqrt(4.0 + score * score)
    sine, cosine = score * inverse, 2.0 * inverse
    mass = 0.25 * sine * (3.0 - sine * sine)
    return (location * location - limit) * mass + location * scale * (1.0 - cosine**3) + scale * scale * sine**3


@kernel
def mean_excess(row: np.ndarray, root: float) -> float:
    """E[max(value - root ** 2, 0)] for `root` >= 0."""
    limit, location, junction = root * root, row[LOCATION], row[JUNCTION]
    if root > junction:
        scale = row[TAIL_SCALE] + row[SHAPE] * (limit - junction**2)
        return survival_and_density(row, root)[0] * scale / (1.0 - row[SHAPE])
    total = row[TAIL_MASS] * (junction**2 - limit + row[TAIL_SCALE] / (1.0 - row[SHAPE]))
    upper = _body_integral(location, row[ABOVE], limit, junction)
    if root >= location:
        upper -= _body_integral(location, row[ABOVE], limit, root)
    else:
        total -= 2.0 * row[LOWER_SHARE] * _body_integral(location, row[BELOW], limit, root)
    return max(total + 2.0 * (1.0 - row[LOWER_SHARE]) * upper, 0.0)


@kernel
def body_score(lower_share: float, survival: float) -> float:
    """(Z - location) / s at the point that the body exceeds with probability `survival`."""
    upper = survival < 1.0 - lower_share
    mass = 2.0 * (1.0 - lower_share) if upper else 2.0 * lower_share
    beyond = (survival if upper else 1.0 - survival) / mass
    sine = 2.0 * np.sin(np.arcsin(1.0 - 2.0 * beyond) / 3.0)
    score = mass * 2.0 * sine / np.sqrt(max(1.0 - sine * sine, 1e-16))
    return score if upper else -score


@kernel
def root_quantile(row: np.ndarray, survival: float) -> float:
    """The square root of the value that is exceeded with probability `survival`."""
    if survival < row[TAIL_MASS]:
        growth = np.expm1(row[SHAPE] * np.log(row[TAIL_MASS] / survival))
        return np.sqrt(row[JUNCTION] ** 2 + row[TAIL_SCALE] * growth / row[SHAPE])
    return max(row[LOCATION] + 0.5 * (row[BELOW] + row[ABOVE]) * body_score(row[LOWER_SHARE], survival), 0.0)


@kernel
def evaluate(roots: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    """Survival and likelihood of each root, under its own column of (location, scale, lower share, shape).

    The likelihood of a zero is the mass at zero.
    """
    out, row = np.empty((2, len(roots))), np.empty(WIDTH)
    for index in range(len(roots)):
        splice(parameters[0, index], parameters[1, index], parameters[2, index], parameters[3, index], row)
        survival, density = survival_and_density(row, roots[index])
        out[0, index], out[1, index] = survival, density if roots[index] > 0.0 else 1.0 - survival
    return out
