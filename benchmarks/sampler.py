"""Lowest bulk ESS per CPU second on the published model: xexdf against NumPyro's NUTS.

    python benchmarks/sampler.py PAIRS.nc

Needs the `benchmark` extra. Warm-up counts for both samplers; compilation counts for neither, and is given apart.
xexdf is timed over a whole call of `fit`, so its set-up and its convergence checks count too.
"""

import argparse
import os
import tempfile
import time

os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp()  # so that the first fit really compiles

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import xarray as xr
from arviz_stats.base import array_stats
from numpyro.infer import NUTS, init_to_value
from scipy.interpolate import BSpline

from xexdf.stats.geometry import cartesian_km, chord_km

SIZE, RANGE_KM = 60, 55
NAMES = ["shape_y", "shape_x", "variance_alpha", "variance_beta", "variance_c", "alpha", "beta", "c", "d", "occurrence"]


def lowest_ess(posterior):
    sizes = {name: np.min(array_stats.ess(np.asarray(posterior[name]), chain_axis=0, draw_axis=1)) for name in NAMES}
    name = min(sizes, key=sizes.get)
    return sizes[name], name


def published_model(pairs):
    """The same posterior for NumPyro, with alpha and beta non-centred and only exceedance days in the tail."""
    values = np.array([pairs.observed.values, pairs.background.values])
    excess = np.maximum(values - np.nanquantile(values, 0.8, axis=2, keepdims=True), 0)
    stations, days = excess.shape[1:]
    knots = np.pad(np.linspace(0, 1, SIZE - 2), 3, mode="edge")
    basis = BSpline.design_matrix(np.linspace(0, 1, days), knots, 3)
    columns, weights = basis.indices.reshape(-1, 4), basis.data.reshape(-1, 4)
    position = cartesian_km(pairs.longitude, pairs.latitude)
    root = np.linalg.cholesky(np.exp(-chord_km(position, position) / RANGE_KM))
    flags = np.pad(excess[1] > 0, ((0, 0), (1, 1)))
    code = flags[:, :-2] + 2 * flags[:, 1:-1] + 4 * flags[:, 2:]
    design = np.array([[1, k & 1, k >> 1 & 1, k >> 2] for k in range(8)], float)
    trials = np.transpose([(np.isfinite(excess[0]) & (code == k)).sum(1) for k in range(8)])
    successes = np.transpose([((excess[0] > 0) & (code == k)).sum(1) for k in range(8)])

    def tail(name, source, coefficients):
        shape = numpyro.sample(name, dist.Uniform(-0.5, 0.5))
        station, day = np.nonzero(source > 0)
        log_scale = (coefficients[station[:, None], columns[day]] * weights[day]).sum(1)
        base = 1 + shape * source[station, day] * jnp.exp(-log_scale)
        density = -log_scale - (1 + 1 / shape) * jnp.log(jnp.where(base > 0, base, 1))
        numpyro.factor(f"{name}_tail", jnp.where(base > 0, density, -jnp.inf).sum() - abs(shape) / 0.05)

    def model():
        sd = {k: numpyro.sample(f"variance_{k}", dist.InverseGamma(2, 1)) ** 0.5 for k in ("alpha", "beta", "c")}
        white = numpyro.sample("white", dist.Normal().expand([2, stations, SIZE]))
        alpha = numpyro.deterministic("alpha", sd["alpha"] * root @ white[0])
        beta = numpyro.deterministic("beta", 1 + sd["beta"] * root @ white[1])
        d = numpyro.sample("d", dist.Normal(0, 10**0.5).expand([stations, SIZE]))
        tail("shape_y", excess[0], numpyro.sample("c", dist.Normal(alpha + beta * d, sd["c"])))
        tail("shape_x", excess[1], d)
        logits = numpyro.sample("occurrence", dist.Normal().expand([stations, 4])) @ design.T
        numpyro.factor("occurs", (successes * logits - trials * jax.nn.softplus(logits)).sum())

    level = jnp.full((stations, SIZE), 2.5)
    return model, {"c": level, "d": level, "shape_y": 0.05, "shape_x": 0.05}


def run_nuts(pairs, chains, warm_up, draws):
    numpyro.enable_x64()
    model, start = published_model(pairs)
    nuts = NUTS(model, init_strategy=init_to_value(values=start))
    began = time.process_time()
    states = [nuts.init(jax.random.PRNGKey(chain), warm_up, None, (), {}) for chain in range(chains)]
    constrain = nuts.postprocess_fn((), {})

    def transition(state, _):
        state = nuts.sample(state, (), {})
        return state, constrain(state.z)

    run = jax.jit(lambda state: jax.lax.scan(transition, state, length=warm_up + draws)[1]).lower(states[0]).compile()
    compiled = time.process_time()
    traces = jax.block_until_ready([run(state) for state in states])
    seconds = time.process_time() - compiled
    return {name: np.array([trace[name][warm_up:] for trace in traces]) for name in NAMES}, seconds, compiled - began


def run_xexdf(pairs, seed):
    import xexdf

    began = time.process_time()
    fit = pairs.exdf.fit(priors=xexdf.Priors.paper(), basis_size=SIZE, range_km=RANGE_KM, seed=seed, progress=False)
    return fit.posterior, time.process_time() - began


def report(label, posterior, seconds):
    ess, name = lowest_ess(posterior)
    shapes = ", ".join(f"{np.mean(np.asarray(posterior[shape])):.3f}" for shape in NAMES[:2])
    print(f"{label}: lowest ESS {ess:.0f} ({name}) in {seconds:.1f} s, {ess / seconds:.3g} a second; shapes {shapes}")
    return ess / seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pairs")
    parser.add_argument("--nuts", type=int, nargs=3, default=[4, 500, 1000], metavar=("CHAINS", "WARM_UP", "DRAWS"))
    arguments = parser.parse_args()
    pairs = xr.load_dataset(arguments.pairs)

    first = run_xexdf(pairs, 1)[1]
    runs = [run_xexdf(pairs, seed) for seed in range(1, 6)]
    print(f"xexdf compiles in {first - runs[0][1]:.1f} s")
    ours = np.median([report(f"xexdf, seed {seed}", *run) for seed, run in enumerate(runs, 1)])
    posterior, seconds, compiling = run_nuts(pairs, *arguments.nuts)
    print(f"NUTS compiles in {compiling:.1f} s")
    print(f"xexdf (median) / NUTS: {ours / report('NUTS', posterior, seconds):.0f}")


if __name__ == "__main__":
    main()
