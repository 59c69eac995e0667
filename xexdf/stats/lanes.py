"""Four numbers that move in step through a kernel, one vector instruction for all.

A sampler is a chain of dependent steps, which no compiler can vectorise, but four chains doing the same steps can
share every instruction. Inside a kernel, `load` gives a value that supports ``+ - * / < >`` (with plain numbers too)
and the functions here. Arrays keep their lanes on a last, contiguous axis of length `WIDTH`.

The Python bodies below say what each function means, and run when compilation is off. `lanes_llvm` holds their
compiled forms.
"""

from typing import Any

import numpy as np

WIDTH = 4

Lanes = Any  # a vector in compiled code, an array of WIDTH numbers otherwise


def load(array: np.ndarray, index: int | tuple[int, ...]) -> Lanes:
    """``array[index]``, without a bounds check."""
    return array[index].copy()


def store(array: np.ndarray, index: int | tuple[int, ...], value: Lanes) -> None:
    """``array[index] = value``, without a bounds check."""
    array[index] = value


def spread(number: float) -> Lanes:
    """The same number in every lane."""
    return np.full(WIDTH, float(number))


def total(value: Lanes) -> float:
    """The sum over lanes."""
    return float(value.sum())


def where(condition: Lanes, if_true: Lanes, if_false: Lanes) -> Lanes:
    """A choice in each lane. A comparison with NaN is false."""
    return np.where(condition, if_true, if_false)


def anywhere(condition: Lanes) -> bool:
    """Whether `condition` holds in some lane."""
    return bool(condition.any())


def maximum(first: Lanes, second: Lanes) -> Lanes:
    """The larger in each lane, or `second` if either is NaN."""
    return np.where(first > second, first, second)


def minimum(first: Lanes, second: Lanes) -> Lanes:
    """The smaller in each lane, or `second` if either is NaN."""
    return np.where(first < second, first, second)


def sqrt(value: Lanes) -> Lanes:
    """The square root."""
    return np.sqrt(value)


def exp(value: Lanes) -> Lanes:
    """The exponential, to a relative error of 1e-11, with the argument held within -700..700."""
    return np.exp(np.clip(value, -700.0, 700.0))


def log(value: Lanes) -> Lanes:
    """The natural logarithm, and minus infinity for anything that is not positive."""
    return np.log(value, out=np.full(WIDTH, -np.inf), where=value > 0)


def uniform(stream: np.ndarray) -> Lanes:
    """A draw strictly between 0 and 1. Advances `stream`, the state of a xoshiro256+ generator in each lane."""
    bits = stream[0] + stream[3]
    shifted = stream[1] << np.uint64(17)
    stream[2] ^= stream[0]
    stream[3] ^= stream[1]
    stream[1] ^= stream[2]
    stream[0] ^= stream[3]
    stream[2] ^= shifted
    stream[3] = (stream[3] << np.uint64(45)) | (stream[3] >> np.uint64(19))
    return ((bits >> np.uint64(12)) + 0.5) * 2.0**-52


def normal(stream: np.ndarray) -> Lanes:
    """A standard normal draw, by the method of Box and Muller."""
    radius = np.sqrt(-2.0 * np.log(uniform(stream)))
    return radius * np.sin(np.pi * (uniform(stream) - 0.5))


def new_stream(seed: int, keys: range | list[int]) -> np.ndarray:
    """Generator states on (word, lane), each lane's set by `seed` and its own key alone."""
    words = [np.random.SeedSequence([seed, key]).generate_state(4, np.uint64) for key in keys]
    return np.ascontiguousarray(np.transpose(words))


from xexdf.stats import lanes_llvm as _lanes_llvm  # noqa: E402, F401  (registers the compiled forms of the above)
