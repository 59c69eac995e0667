"""Updates of alpha, beta and the three variances, given c and d. None costs more than stations^2 x splines."""

import numpy as np

from xexdf.models.hierarchy.parameters import ALPHA, BETA, NOISE, Fields, HierarchyPrior
from xexdf.stats.jit import step
from xexdf.stats.lanes import WIDTH, Lanes, exp, load, log, normal, spread, sqrt, store, where
from xexdf.stats.metropolis import accepts, adapt_step, gamma_step, propose

_VARIANCE_TRIES = 4
_SMOOTH_MODES, _ROUGH_TURNS = 16, 8  # rougher eigenvectors take turns, since the stations' own moves serve them


@step
def dot(row: np.ndarray, field: np.ndarray, r: int, offset: float) -> Lanes:
    """The sum over stations of ``row * (field[r] - offset)``, in four parts that the processor overlaps."""
    a, b, c, d = spread(0.0), spread(0.0), spread(0.0), spread(0.0)
    values, whole = field[r], len(row) // 4
    for quarter in range(whole):
        j = 4 * quarter
        a += row[np.uint64(j)] * (load(values, j) - offset)
        b += row[np.uint64(j + 1)] * (load(values, j + 1) - offset)
        c += row[np.uint64(j + 2)] * (load(values, j + 2) - offset)
        d += row[np.uint64(j + 3)] * (load(values, j + 3) - offset)
    for j in range(4 * whole, len(row)):
        a += row[j] * (load(values, j) - offset)
    return (a + b) + (c + d)


@step
def marginalise_alpha(prior: HierarchyPrior, fields: Fields, i: int) -> Lanes:
    """Integrate out station i's alpha, so that c ~ N(centre + beta d, variance) there. Returns that variance.

    c and d then move much further than they could with alpha held. `draw_beta_alpha` must follow.
    """
    row = prior.precision[ALPHA, i]
    for r in range(len(prior.linked)):
        if prior.linked[r]:
            store(fields.centre, r, load(fields.alpha, (r, i)) - dot(row, fields.alpha, r, 0.0) * (1 / row[i]))
    return load(fields.variance, NOISE) + load(fields.variance, ALPHA) / row[i]


@step
def draw_beta_alpha(prior: HierarchyPrior, fields: Fields, i: int, c_variance: Lanes) -> None:
    """Draw station i's beta with its alpha still integrated out, and then its alpha."""
    row = prior.precision[BETA, i]
    beta_precision, link = row[i] / load(fields.variance, BETA), 1.0 / c_variance
    noise = load(fields.variance, NOISE)
    share = 1.0 - noise * link
    alpha_sd = sqrt(share * noise)
    for r in range(len(prior.linked)):
        if prior.linked[r]:
            centre, d = load(fields.centre, r), load(fields.d, (r, i))
            rest = load(fields.c, (r, i)) - centre
            expected = load(fields.beta, (r, i)) - dot(row, fields.beta, r, 1.0) * (1 / row[i])
            variance = 1.0 / (beta_precision + d * d * link)
            beta = variance * (beta_precision * expected + d * rest * link) + sqrt(variance) * normal(fields.stream)
            store(fields.beta, (r, i), beta)
            store(fields.alpha, (r, i), centre + share * (rest - beta * d) + alpha_sd * normal(fields.stream))


@step
def log_variance_prior(prior: HierarchyPrior, which: int, variance: Lanes) -> Lanes:
    """The density of log variance that the gamma prior of the precision implies."""
    return -prior.gamma[which, 0] * log(variance) - prior.gamma[which, 1] / variance


@step
def _marginal_density(
    prior: HierarchyPrior, sums: np.ndarray, count: int, alpha: Lanes, noise: Lanes, gain: Lanes
) -> Lanes:
    """log p(c | d, beta) with all of alpha integrated out, if beta - 1 were multiplied by `gain`."""
    density = spread(0.0)
    for k in range(sums.shape[1]):
        variance = alpha * prior.spectrum[ALPHA, k] + noise
        squares = load(sums, (0, k)) + gain * (gain * load(sums, (2, k)) - 2.0 * load(sums, (1, k)))
        density += count * log(variance) + squares / variance
    return -0.5 * density


@step
def update_variances(prior: HierarchyPrior, fields: Fields, steps: np.ndarray, rate: float) -> None:
    """Move the three variances with alpha integrated out, then draw alpha.

    In the eigenvectors of its correlation alpha is independent, so each trial costs one term a station. Beta - 1 is
    rescaled together with its standard deviation.
    """
    size, stations = fields.c.shape[:2]
    gap, slope, scratch, sums = fields.work[0], fields.work[1], fields.work[2], fields.sums
    count = 0
    sums.fill(0.0)
    for r in range(size):
        if prior.linked[r]:
            count += 1
            for i in range(stations):
                d = load(fields.d, (r, i))
                store(scratch, (0, i), load(fields.c, (r, i)) - d)
                store(scratch, (1, i), (load(fields.beta, (r, i)) - 1.0) * d)
            for k in range(stations):
                a, b = dot(prior.modes[ALPHA, k], scratch, 0, 0.0), dot(prior.modes[ALPHA, k], scratch, 1, 0.0)
                store(gap, (r, k), a)
                store(slope, (r, k), b)
                store(sums, (0, k), load(sums, (0, k)) + a * a)
                store(sums, (1, k), load(sums, (1, k)) + a * b)
                store(sums, (2, k), load(sums, (2, k)) + b * b)

    variance, first_beta = fields.variance, load(fields.variance, BETA)
    density = _marginal_density(prior, sums, count, load(variance, ALPHA), load(variance, NOISE), spread(1.0))
    for trial in range(3 * _VARIANCE_TRIES):
        which = trial % 3
        old = load(variance, which)
        new = old * exp(propose(steps, which, fields.stream))
        store(variance, which, new)
        gain = sqrt(load(variance, BETA) / first_beta)
        tried = _marginal_density(prior, sums, count, load(variance, ALPHA), load(variance, NOISE), gain)
        log_prior = log_variance_prior(prior, which, new) - log_variance_prior(prior, which, old)
        taken = accepts(tried - density + log_prior, fields.stream)
        adapt_step(steps, which, taken, rate)
        store(variance, which, where(taken, new, old))
        density = where(taken, tried, density)

    gain, noise = sqrt(load(variance, BETA) / first_beta), load(variance, NOISE)
    for k in range(stations):
        share = 1.0 - noise / (load(variance, ALPHA) * prior.spectrum[ALPHA, k] + noise)
        sd = sqrt(share * noise)
        for r in range(size):
            if prior.linked[r]:
                residual = load(gap, (r, k)) - gain * load(slope, (r, k))
                store(gap, (r, k), share * residual + sd * normal(fields.stream))
    for r in range(size):
        if prior.linked[r]:
            for i in range(stations):
                store(fields.alpha, (r, i), dot(prior.loadings[ALPHA, i], gap, r, 0.0))
                store(fields.beta, (r, i), 1.0 + gain * (load(fields.beta, (r, i)) - 1.0))


@step
def shared_level(prior: HierarchyPrior, fields: Fields, r: int) -> Lanes:
    """The part of d that alpha can take up when beta moves: its mean, if both have the same correlation."""
    level = spread(0.0)
    if prior.same_range:
        for i in range(fields.d.shape[1]):
            level += load(fields.d, (r, i))
    return level / fields.d.shape[1]


@step
def update_beta(prior: HierarchyPrior, fields: Fields, sweep: int) -> None:
    """Gibbs steps for beta along each eigenvector, which move close neighbours together, and for its variance."""
    size, stations = fields.c.shape[:2]
    sums = fields.sums
    link, beta_precision = 1.0 / load(fields.variance, NOISE), 1.0 / load(fields.variance, BETA)
    squares, count = spread(0.0), stations * prior.linked.sum()
    for r in range(size):
        if not prior.linked[r]:
            continue
        level = shared_level(prior, fields, r)
        alpha_prior = level / load(fields.variance, ALPHA)
        for i in range(stations):
            alpha, beta, d = load(fields.alpha, (r, i)), load(fields.beta, (r, i)), load(fields.d, (r, i))
            store(sums, (0, i), (load(fields.c, (r, i)) - alpha - beta * d) * (d - level) * link)
            store(sums, (1, i), (d - level) * (d - level) * link)
            store(sums, (2, i), 0.0)
        for k in range(stations):
            mode, mode_precision = prior.modes[BETA, k], 1 / prior.spectrum[BETA, k]
            of_beta = dot(mode, fields.beta, r, 1.0)
            if k >= _SMOOTH_MODES and (k + sweep) % _ROUGH_TURNS:
                squares += of_beta * of_beta * mode_precision
                continue
            of_alpha, gradient = spread(0.0), spread(0.0)
            precision = (beta_precision + level * alpha_prior) * mode_precision
            for i in range(stations):
                of_alpha += mode[i] * load(fields.alpha, (r, i))
                gradient += mode[i] * load(sums, (0, i))
                precision += mode[i] * mode[i] * load(sums, (1, i))
            gradient += (of_alpha * alpha_prior - of_beta * beta_precision) * mode_precision
            shift = (gradient + sqrt(precision) * normal(fields.stream)) / precision
            squares += (of_beta + shift) * (of_beta + shift) * mode_precision
            for i in range(stations):
                store(sums, (2, i), load(sums, (2, i)) + shift * mode[i])
                store(sums, (0, i), load(sums, (0, i)) - shift * mode[i] * load(sums, (1, i)))
        for i in range(stations):  # the eigenvectors are orthogonal, so the steps could wait until now
            store(fields.beta, (r, i), load(fields.beta, (r, i)) + load(sums, (2, i)))
            store(fields.alpha, (r, i), load(fields.alpha, (r, i)) - level * load(sums, (2, i)))
    shape, rate = prior.gamma[BETA, 0] + count / 2, prior.gamma[BETA, 1] + 0.5 * squares
    store(fields.variance, BETA, 1.0 / gamma_step(shape, rate, beta_precision, fields.stream))


@step
def record(prior: HierarchyPrior, fields: Fields, draw: int, out: tuple[np.ndarray, ...], levels: np.ndarray) -> None:
    """Write alpha, beta, c and d to `out` as (lane, draw, station, basis), with `levels` added back to c and d."""
    size, stations = fields.c.shape[:2]
    for r in range(size):
        if prior.linked[r]:
            continue
        for which in range(2):
            for k in range(stations):
                sd = sqrt(load(fields.variance, which) * prior.spectrum[which, k])
                store(fields.sums, (which, k), sd * normal(fields.stream))
        for i in range(stations):
            alpha = dot(prior.loadings[ALPHA, i], fields.sums, ALPHA, 0.0)
            beta = 1.0 + dot(prior.loadings[BETA, i], fields.sums, BETA, 0.0)
            noise = sqrt(load(fields.variance, NOISE)) * normal(fields.stream)
            store(fields.alpha, (r, i), alpha)
            store(fields.beta, (r, i), beta)
            store(fields.c, (r, i), alpha + beta * load(fields.d, (r, i)) + noise)
    alphas, betas, cs, ds = out
    for lane in range(WIDTH):
        for i in range(stations):
            for r in range(size):
                alphas[lane, draw, i, r] = fields.alpha[r, i, lane]
                betas[lane, draw, i, r] = fields.beta[r, i, lane]
                cs[lane, draw, i, r] = fields.c[r, i, lane] + levels[0]
                ds[lane, draw, i, r] = fields.d[r, i, lane] + levels[1]
