"""Each move of the ExDF sampler, held to `equations.log_posterior`.

The kernel's steps run uncompiled, with their decisions and normal draws dictated. To cover a new move, pass it to
`check_metropolis` or `check_gibbs`; a new parameter also goes in `Case.draws`.
"""

import copy
import sys
from itertools import chain, repeat

import numpy as np
import pytest

from tests.models import simulation
from xexdf import Priors
from xexdf.models.exdf import clusters, eigenmoves, equations, kernel, occurrence
from xexdf.models.exdf.model import ExdfSampler
from xexdf.models.hierarchy import updates
from xexdf.models.hierarchy.layout import Layout
from xexdf.models.hierarchy.parameters import FIELDS, VARIANCES
from xexdf.stats.lanes import WIDTH

STATIONS, DAYS, SIZE, SEEN = 5, 72, 7, 52  # no station sees the last spline
LINKED = np.tile(np.arange(SIZE) < SIZE - 1, (STATIONS, 1))
DISTANCE = simulation.distances(np.array([0.0, 0.02, 0.3, 0.9, 0.5]), np.array([51.0, 51.0, 51.2, 50.9, 51.6]))
REMOTE_TWINS = simulation.distances(np.array([30.0, 30.0, 0.3, 0.9, 0.5]), np.array([51.0, 51.0, 51.2, 50.9, 51.6]))
NETWORKS = {
    "unequal": (DISTANCE, (55.0, 30.0)),
    "equal": (DISTANCE, (55.0, 55.0)),
    "twins": (REMOTE_TWINS, (55.0, 30.0)),  # the two correlations share their largest eigenvalue, but not the rest
}
LEVELS = (0.4, -0.3)
SHAPES = np.array([[-0.3, 0.25, -0.47, 0.46], [0.2, -0.35, -0.1, 0.48]])  # (source, lane)
PRIORS = Priors(
    d_mean=0.3,
    d_variance=0.6,
    shape_y_location=-0.1,
    shape_y_scale=0.15,
    shape_x_location=0.05,
    shape_x_scale=0.07,
    precision_alpha=(3, 1),
    precision_beta=(4, 0.7),
    precision_c=(5, 0.5),
    occurrence_mean=(-0.2, 0.1, 1, 0.5),
    occurrence_variance=(0.5, 1, 3, 2),
    occurrence_curve_variance=1.7,
)
REGION = np.array([1, 0, 1, 1, 0])


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-8, atol=1e-8, equal_nan=False)


def axes(**masks):
    """Unit directions through the chosen entries of some parameters, as {name: (direction, ...)}."""
    identity, done, result = np.eye(sum(mask.sum() for mask in masks.values())), 0, {}
    for name, mask in masks.items():
        result[name] = np.zeros((len(identity), *mask.shape))
        result[name][:, mask] = identity[:, done : done + mask.sum()]
        done += mask.sum()
    return result


def moved(draw, directions, distances):
    return draw | {name: draw[name] + np.tensordot(distances, along, 1) for name, along in directions.items()}


def at_site(i):
    return LINKED & (np.arange(STATIONS) == i)[:, None]


class Case:
    """Data with gaps, and four chains in unlike states, some close to the end of the support."""

    def __init__(self, distance, ranges, patch):
        rng, self.patch = np.random.default_rng(3), patch
        truth = simulation.draw_hierarchy(rng, PRIORS, distance, SIZE, ranges)
        excess = simulation.draw_excesses(rng, truth, DAYS, 0.5)
        excess[rng.random(excess.shape) < 0.1] = np.nan
        excess[0, :, SEEN:] = excess[0, 3, :30] = excess[1, 1, 60:] = np.nan
        kept = np.r_[:20, 23:DAYS]
        excess, days = excess[:, :, kept], np.datetime64("2021-01-01") + kept
        self.data = equations.Data(*excess, days, simulation.basis(DAYS, SIZE)[kept], distance, ranges, LEVELS, REGION)
        self.sampler = ExdfSampler(excess, Layout(days, SIZE, distance, list(ranges), np.array(LEVELS), PRIORS), REGION)
        self.prior = self.sampler.prior
        assert (self.prior.linked == LINKED).all()

        self.start = fields, state = self.sampler.start(0, range(WIDTH))
        state.shape[:] = SHAPES
        for steps in (state.move_steps, state.eigen_steps, state.cluster_steps, state.occurrence.steps):
            steps *= rng.choice([-2, -1, 1], steps.shape)
        for field in (fields.alpha, fields.beta):
            field += rng.normal(0, 0.3, field.shape)
        for field, ratio in zip((fields.c, fields.d), self.ratios(self.start), strict=True):
            field += np.log(ratio.max(0) / 2)  # the largest excess becomes twice its scale
        state.ratio[:] = np.concatenate(self.ratios(self.start))

    def draws(self, chains):
        """Each lane's parameters, as `log_posterior` takes them."""
        fields, state = chains
        named = {name: getattr(fields, name).swapaxes(0, 1) for name in FIELDS}
        named |= {"c": named["c"] + LEVELS[0], "d": named["d"] + LEVELS[1]}
        named |= {"occurrence": state.occurrence.coefficients, "occurrence_curve": state.occurrence.curve}
        named |= dict(zip(("shape_y", "shape_x", *VARIANCES), (*state.shape, *fields.variance), strict=True))
        return [{name: value[..., lane] for name, value in named.items()} for lane in range(WIDTH)]

    def ratios(self, chains):
        """Each source's excesses over their scales, on (exceedance, lane)."""
        return [
            np.transpose([(z / np.exp(draw[name] @ self.data.basis.T))[z > 0] for draw in self.draws(chains)])
            for z, name in [(self.data.y, "c"), (self.data.x, "d")]
        ]

    def run(self, move, decisions=(), normals=()):
        """The chains after `move`, and its log acceptance ratios. Decisions not given are no, and normals zero."""
        chains, log_ratios = copy.deepcopy(self.start), []
        decisions, normals = chain(decisions, repeat(False)), chain(normals, repeat(0.0))

        def accepts(log_ratio, stream):
            log_ratios.append(np.where(np.isnan(log_ratio), -np.inf, log_ratio))  # NaN is refused
            return np.full(WIDTH, next(decisions))

        for module in sampler_modules():
            for name, stand_in in [("accepts", accepts), ("normal", lambda stream: np.full(WIDTH, next(normals)))]:
                if hasattr(module, name):
                    self.patch.setattr(module, name, stand_in)
        with np.errstate(all="ignore"):
            move(*chains)
        return chains, log_ratios

    def log_posterior(self, draw):
        return equations.log_posterior(draw, self.data, PRIORS)

    def conditional(self, draw, directions):
        """The mean and covariance of the distances along `directions`, and the log of the integral over them.

        The log posterior must be quadratic in them, so that finite differences are exact.
        """
        size = len(next(iter(directions.values())))
        steps, pairs = np.eye(size + 1, size, -1), np.triu_indices(size + 1)
        values = np.zeros((size + 1, size + 1))
        values[pairs] = values.T[pairs] = self.log_posterior(moved(draw, directions, steps[pairs[0]] + steps[pairs[1]]))
        here, single = values[0, 0], values[0, 1:]
        precision = single[:, None] + single - values[1:, 1:] - here
        gradient, covariance = single - here + precision.diagonal() / 2, np.linalg.inv(precision)
        mean = covariance @ gradient
        return mean, covariance, here + (gradient @ mean + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2

    def target(self, draw, without_alpha=False):
        """The log posterior with the unlinked splines integrated out, and alpha too where `without_alpha`."""
        if self.log_posterior(draw) == -np.inf:
            return -np.inf
        return self.conditional(draw, axes(alpha=~LINKED | without_alpha, beta=~LINKED, c=~LINKED))[2]


def sampler_modules():
    return [module for name, module in sys.modules.items() if name.startswith(("xexdf.models.", "xexdf.stats."))]


@pytest.fixture
def case(request, monkeypatch):
    for module in sampler_modules():
        for name, value in vars(module).items():
            if hasattr(value, "py_func"):
                monkeypatch.setattr(module, name, value.py_func)
    monkeypatch.setattr(clusters, "_FEWEST_STATIONS", 0)
    return Case(*NETWORKS[getattr(request, "param", "unequal")], monkeypatch)


def check_metropolis(case, move, without_alpha=False, log_jacobian=lambda old, new: 0.0):
    """Check every log acceptance ratio of `move`, and return them on (decision, lane).

    A proposal is found by running the move again, accepting that one and refusing all later ones. The earlier ones
    are accepted at random, so whatever the move carries from one decision to the next is checked too.
    """
    rng, decisions, checked = np.random.default_rng(0), [], []
    current = case.draws(case.start)
    density = np.array([case.target(draw, without_alpha) for draw in current])
    for _ in case.run(move)[1]:
        chains, log_ratios = case.run(move, [*decisions, True])
        proposed = case.draws(chains)
        tried = np.array([case.target(draw, without_alpha) for draw in proposed])
        jacobian = [log_jacobian(old, new) for old, new in zip(current, proposed, strict=True)]
        checked.append(log_ratios[len(decisions)])
        assert_close(checked[-1], tried - density + jacobian)
        taken = np.isfinite(tried) & (rng.random(WIDTH) < 0.6)
        current = [new if take else old for old, new, take in zip(current, proposed, taken, strict=True)]
        density = np.where(taken, tried, density)
        decisions.append(taken)
    assert np.any(decisions) and np.all(checked), "the move must move"
    chains, _ = case.run(move, decisions)
    assert_close([case.target(draw, without_alpha) for draw in case.draws(chains)], density)
    assert_close(chains[1].ratio, np.concatenate(case.ratios(chains)))
    return np.array(checked)


def check_gibbs(case, move, decisions=(), **masks):
    """Check that `move` draws the chosen entries from their joint conditional, using one normal for each."""
    directions, size = axes(**masks), sum(mask.sum() for mask in masks.values())
    runs = [case.draws(case.run(move, decisions, normals)[0]) for normals in np.eye(size + 1, size, -1)]
    for draws in zip(*runs, strict=True):
        values = np.array([np.concatenate([draw[name][mask] for name, mask in masks.items()]) for draw in draws])
        mean, covariance, _ = case.conditional(draws[0], directions)
        assert_close(mean, 0)  # with all normals at zero, the draw is the mean
        assert_close((values[1:] - values[0]).T @ (values[1:] - values[0]), covariance)


def variance_jacobian(*with_their_fields):
    """A variance walks on the log scale. A field scaled with its standard deviation adds a half for each entry."""
    powers = {name: 1 + (name in with_their_fields) * LINKED.sum() / 2 for name in VARIANCES}
    return lambda old, new: sum(power * np.log(new[name] / old[name]) for name, power in powers.items())


def test_site_moves_of_c_and_d(case):
    log_ratios = []
    for i in (0, 1, 3):

        def move(fields, state, i=i):
            c_variance = updates.marginalise_alpha(case.prior, fields, i)
            kernel._update_site(case.sampler.moves, case.prior, fields, state, i, c_variance, 0.0)

        log_ratios.append(check_metropolis(case, move, without_alpha=at_site(i)))
    assert np.isneginf(log_ratios).any(), "some proposal must leave the support"


@pytest.mark.parametrize("i", [0, 4])
def test_draws_of_beta_and_alpha_at_a_site(case, i):
    def move(fields, state):
        updates.draw_beta_alpha(case.prior, fields, i, updates.marginalise_alpha(case.prior, fields, i))

    check_gibbs(case, move, beta=at_site(i), alpha=at_site(i))


@pytest.mark.parametrize(("case", "sweep"), [("unequal", 1), ("unequal", 2), ("equal", 3)], indirect=["case"])
def test_eigenvector_moves(case, sweep):
    def move(fields, state):  # even sweeps move alpha, odd ones beta
        arrays = state.ratio, state.tried, state.shape, state.eigen_steps
        eigenmoves.update_eigenmoves(
            case.sampler.eigenmoves, case.sampler.entries, case.prior, fields, *arrays, sweep, False
        )

    check_metropolis(case, move)


@pytest.mark.parametrize(("case", "sweep"), [("unequal", 0), ("equal", 1)], indirect=["case"])
def test_cluster_moves(case, sweep):
    def move(fields, state):
        arrays = state.ratio, state.tried, state.shape, state.cluster_steps
        clusters.update_clusters(case.sampler.clusters, case.sampler.entries, case.prior, fields, *arrays, sweep, False)

    check_metropolis(case, move)


def test_variance_moves_and_the_draw_of_alpha(case):
    def move(fields, state):
        updates.update_variances(case.prior, fields, state.global_steps[0], 0.0)

    check_metropolis(case, move, without_alpha=LINKED, log_jacobian=variance_jacobian("variance_beta"))
    check_gibbs(case, move, decisions=[True] * 5, alpha=LINKED)


@pytest.mark.parametrize("case", ["unequal", "equal"], indirect=True)
def test_gibbs_steps_of_beta_and_its_variance(case):
    gammas, normals = [], np.random.default_rng(0).normal(size=(LINKED.sum(), WIDTH))
    case.patch.setattr(updates, "gamma_step", lambda shape, rate, now, stream: gammas.append((shape, rate)) or now)
    case.patch.setattr(updates, "_SMOOTH_MODES", 3)
    case.patch.setattr(updates, "_ROUGH_TURNS", 2)  # so that mode 3 waits for its turn
    chains, _ = case.run(lambda fields, state: updates.update_beta(case.prior, fields, 0), normals=normals)
    [(shape, rates)], same_range = gammas, len(set(case.data.ranges_km)) == 1

    for lane, (draw, result) in enumerate(zip(case.draws(case.start), case.draws(chains), strict=True)):
        normal = iter(normals[:, lane])
        for r in np.flatnonzero(LINKED[0]):
            for vector in case.prior.modes[1, [0, 1, 2, 4]]:
                along = np.outer(vector, np.arange(SIZE) == r)[None]
                direction = {"beta": along, "alpha": -along * (draw["d"][:, r].mean() - LEVELS[1]) * same_range}
                mean, variance, _ = case.conditional(draw, direction)
                draw = moved(draw, direction, mean + np.sqrt(variance[0]) * next(normal))
        for name in draw:
            assert_close(result[name], draw[name])
        variances = (0.1, 0.4, 1.5)
        actual = [equations.log_variance_prior(variance, shape, rates[lane]) for variance in variances]
        assert_close(np.diff(actual), np.diff([case.target(draw | {"variance_beta": value}) for value in variances]))


@pytest.mark.parametrize("case", NETWORKS, indirect=True)
def test_alpha_follows_beta_only_if_their_correlations_are_the_same(case):
    assert updates.shared_level(case.prior, case.start[0], 0).any() == (len(set(case.data.ranges_km)) == 1)


def test_rescaling(case):
    def move(fields, state):
        kernel._rescale(case.sampler.tail, case.prior, fields, state, 0.0)

    check_metropolis(case, move, log_jacobian=variance_jacobian(*VARIANCES))


@pytest.mark.parametrize("source", [0, 1])
def test_shape_and_level_moves(case, source):
    def move(fields, state):
        kernel._update_shape(case.sampler.tail, case.prior, fields, state, source, 0.0)

    assert np.isneginf(check_metropolis(case, move)).any(), "some shape must pass its bound"


def test_occurrence_moves(case):
    def move(fields, state):
        data = case.sampler.occurrence
        occurrence.update_occurrence(data, state.occurrence, 0.0, fields.stream)

    case.patch.setattr(occurrence, "_RUN", 2)  # so that products are split
    assert len(check_metropolis(case, move)) == 4 * STATIONS + 2 * SIZE


@pytest.mark.parametrize("region", [0, 1])
def test_the_exchange_of_level_between_a_curve_and_its_intercepts(case, region):
    def move(fields, state):
        occurrence.exchange_level(case.sampler.occurrence, state.occurrence, region, fields.stream)

    direction = {
        "occurrence_curve": np.outer(np.arange(2) == region, np.ones(SIZE))[None],
        "occurrence": -1.0 * np.outer(region == REGION, np.arange(4) == 0)[None],
    }
    for draw, result in zip(case.draws(case.start), case.draws(case.run(move, normals=[0.7])[0]), strict=True):
        mean, variance, _ = case.conditional(draw, direction)
        for name, expected in moved(draw, direction, mean + 0.7 * np.sqrt(variance[0])).items():
            assert_close(result[name], expected)


def test_draws_of_the_unlinked_splines(case):
    def move(fields, state):
        out = tuple(np.empty((WIDTH, 1, STATIONS, SIZE)) for _ in FIELDS)
        updates.record(case.prior, fields, 0, out, case.sampler.levels)

    check_gibbs(case, move, alpha=~LINKED, beta=~LINKED, c=~LINKED)
