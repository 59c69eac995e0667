"""Runs a sampler's chains through Dask, in short rounds, for as long as convergence takes."""

import copy
import time
from abc import ABC, abstractmethod
from typing import Any

import dask
import numpy as np
from tqdm.auto import tqdm

from xexdf.limits import check_size
from xexdf.models.base import GOOD_ESS, GOOD_RHAT, FitOptions
from xexdf.scheduler import nested_scheduler
from xexdf.stats.convergence import Convergence, check_convergence
from xexdf.stats.lanes import WIDTH

Draws = dict[str, np.ndarray]  # float32 on (chain, draw, ...)

STORED_BYTES = 245e6  # with the labels, under 250 MB
MOST_DRAWS, FEWEST_DRAWS = 1000, 250
_MOST_DOUBLINGS = 5
_ROUND_SECONDS = 0.3  # how long Ctrl-C and the progress bar wait
_ESS_MARGIN = 1.15  # the slowest parameters are found by an approximate screen


class Sampler(ABC):
    """A Markov kernel that advances `WIDTH` chains at once."""

    warm_up: int  # sweeps
    thin: int  # sweeps between kept draws, to begin with
    shapes: dict[str, tuple[int, ...]]  # of one draw of each parameter

    @abstractmethod
    def start(self, seed: int, chains: range) -> Any:
        """A dispersed state for each of `WIDTH` chains, set by `seed` and the chain's number."""

    @abstractmethod
    def advance(self, state: Any, sweeps: int, tune: bool, out: Draws) -> None:
        """Run `sweeps` sweeps for each draw that `out` holds, or just once if it holds none, changing `state`.

        The result must not depend on how a run is cut into calls.
        """


def _advance(sampler: Sampler, state: Any, count: int, thin: int | None) -> tuple[Any, Draws]:
    state = copy.deepcopy(state)  # Dask may run a task again
    out = empty_draws(sampler, WIDTH, count if thin else 0)
    sampler.advance(state, thin or count, thin is None, out)
    return state, out


def empty_draws(sampler: Sampler, chains: int, draws: int) -> Draws:
    return {name: np.empty((chains, draws, *shape), np.float32) for name, shape in sampler.shapes.items()}


class _Run:
    """The states of all chains, and the rounds that move them on."""

    def __init__(self, sampler: Sampler, seed: int, chains: int, bar: tqdm) -> None:
        self.bar = bar
        self.sampler = dask.delayed(sampler, traverse=False).persist(scheduler=nested_scheduler())  # sent only once
        self.states = [sampler.start(seed, range(at, at + WIDTH)) for at in range(0, chains, WIDTH)]
        self.sweeps_per_round = 8.0

    def advance(self, start: int, stop: int, thin: int | None = None, out: Draws | None = None) -> None:
        """Run warm-up sweeps or, given `thin`, fill draws `start` to `stop` of `out`."""
        cost = thin or 1
        while start < stop:
            count = min(max(1, int(self.sweeps_per_round / cost)), stop - start)
            began = time.perf_counter()
            states = (dask.delayed(state, traverse=False) for state in self.states)
            tasks = [dask.delayed(_advance)(self.sampler, state, count, thin) for state in states]
            results = dask.compute(*tasks, scheduler=nested_scheduler())
            rate = count * cost / (time.perf_counter() - began)
            self.sweeps_per_round = min(8 * self.sweeps_per_round, max(1.0, rate * _ROUND_SECONDS))
            self.states = [state for state, _ in results]
            for name, kept in (out or {}).items():
                for first, (_, draws) in zip(range(0, len(kept), WIDTH), results, strict=True):
                    kept[first : first + WIDTH, start : start + count] = draws[name][: len(kept) - first]
            start += count
            self.bar.update(count * cost)


def pilot_means(sampler: Sampler, seed: int, warm_up: int, draws: int) -> dict[str, float]:
    """Rough posterior means, from a short and silent run."""
    run, out = _Run(sampler, seed, WIDTH, tqdm(disable=True)), empty_draws(sampler, WIDTH, draws)
    run.advance(0, warm_up)
    run.advance(0, draws, 1, out)
    return {name: float(values.mean()) for name, values in out.items()}


def run_chains(sampler: Sampler, options: FitOptions) -> tuple[Draws, Convergence, dict[str, int]]:
    """Warm up, sample, and double the run (keeping every other draw) until R-hat and ESS are good.

    Returns the draws, their diagnostics, and the lengths of the run.
    """
    bytes_per_draw = 4 * options.chains * sum(int(np.prod(shape)) for shape in sampler.shapes.values())
    draws = options.draws or int(np.clip(STORED_BYTES / bytes_per_draw, FEWEST_DRAWS, MOST_DRAWS))
    check_size(
        "memory", 1.5 * draws * bytes_per_draw, "The posterior", "Ask for fewer draws, chains or basis functions"
    )
    out = empty_draws(sampler, options.chains, draws)
    # Fewer draws than this cannot be relied on to show a good ESS, however far apart they are.
    doublings = _MOST_DOUBLINGS if draws * options.chains >= 2 * GOOD_ESS else 0
    thin = sampler.thin
    with tqdm(
        total=sampler.warm_up + draws * thin, desc="Sampling", unit=" sweeps", disable=not options.progress
    ) as bar:
        run = _Run(sampler, options.seed, options.chains, bar)
        run.advance(0, sampler.warm_up)
        run.advance(0, draws, thin, out)
        convergence = check_convergence(out)
        for _ in range(doublings):
            if convergence.rhat <= GOOD_RHAT and convergence.ess >= _ESS_MARGIN * GOOD_ESS:
                break
            kept, thin = draws // 2, 2 * thin
            for array in out.values():
                array[:, :kept] = array[:, draws % 2 + 1 :: 2]
            bar.total += (draws - kept) * thin
            run.advance(kept, draws, thin, out)
            convergence = check_convergence(out)
    return out, convergence, {"warm_up": sampler.warm_up, "thin": thin}
