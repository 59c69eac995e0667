"""The parts of a Metropolis-Hastings step, in every lane at once.

Steps follow a guided walk (Gustafson, 1998): a move keeps its direction until it is refused, and then turns round.
The direction is the sign of the stored step.
"""

import numpy as np

from xexdf.stats.jit import step
from xexdf.stats.lanes import Lanes, load, log, normal, store, uniform, where

ACCEPTANCE = 0.6


@step
def propose(steps: np.ndarray, move: int, stream: np.ndarray) -> Lanes:
    """A step of between half and one and a half times the tuned length: never so short as to be wasted."""
    return load(steps, move) * (0.5 + uniform(stream))


@step
def accepts(log_ratio: Lanes, stream: np.ndarray) -> Lanes:
    """The Metropolis-Hastings decision. NaN is refused."""
    return log(uniform(stream)) < log_ratio


@step
def adapt_step(steps: np.ndarray, move: int, taken: Lanes, rate: float) -> None:
    """Turn round where refused. While `rate` is above zero, also tune the length towards `ACCEPTANCE`."""
    longer, shorter = 1 + rate * (1 - ACCEPTANCE), 1 - rate * ACCEPTANCE
    store(steps, move, load(steps, move) * where(taken, longer, -shorter))


@step
def tuning_rate(sweep: int) -> float:
    """How fast step lengths adapt: quickly at first, then ever more finely."""
    return 0.5 / (1 + sweep / 20)


@step
def gamma_step(shape: float, rate: Lanes, current: Lanes, stream: np.ndarray) -> Lanes:
    """A Gibbs draw from Gamma(shape >= 1, rate), by one trial of Marsaglia and Tsang's method.

    A lane whose trial fails keeps `current`. Failure does not depend on the state, so the target stays invariant.
    """
    size = shape - 1 / 3
    z = normal(stream)
    root = 1.0 + z / np.sqrt(9 * size)
    cube = root * root * root
    return where(accepts(0.5 * z * z + size * (1.0 - cube + log(cube)), stream), size * cube / rate, current)
