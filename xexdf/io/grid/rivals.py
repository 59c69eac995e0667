"""Files that give one variable for the same time, where nothing says which of them to believe."""

from collections.abc import Hashable
from itertools import combinations

import numpy as np
import xarray as xr

from xexdf.conventions.origin import spelling
from xexdf.conventions.small import read_now
from xexdf.errors import InputError, warn
from xexdf.grid.standard import Source

_SAME = 1e-3  # of the largest value: two downloads of one field are packed and rounded differently


def check_one_origin(name: Hashable, holders: list[Source]) -> None:
    """Refuse files that name different models or members for one period, and report those that take turns."""
    for kind in ("model", "member"):
        periods: dict[str, list[np.ndarray]] = {}
        names = {}
        for source in holders:
            if label := source.origin.get(kind):
                names[spelling(label)] = label
                periods.setdefault(spelling(label), []).append(source.dataset["time"].values)
        if len(names) < 2:
            continue
        problem = f"The files hold {name!r} from several {kind}s"
        mend = f"Choose open_grid's {kind}= from: {', '.join(sorted(names.values()))}."
        times = [np.concatenate(each) for each in periods.values()]
        if any(one.min() <= other.max() and other.min() <= one.max() for one, other in combinations(times, 2)):
            raise InputError(f"{problem}. {mend}")
        warn(f"{problem}, which are joined one after another. {mend}")


def find_rivals(name: Hashable, holders: list[Source], fields: list[xr.DataArray]) -> str | None:
    """What to say if two of the `fields` differ at one time, though they are of one forecast run or start together."""
    if "time" not in fields[0].dims:
        return (
            _disagreement(name, holders[0], holders[-1]) if _differ(fields[0].variable, fields[-1].variable) else None
        )
    times = np.concatenate([field["time"].values for field in fields])
    leads = np.concatenate([source.leads for source in holders])
    owner = np.repeat(np.arange(len(fields)), [len(field) for field in fields])
    step = np.concatenate([np.arange(len(field)) for field in fields])
    leads = np.nan_to_num(leads, nan=-1.0)
    order = np.lexsort((leads, times))
    tied = (np.diff(times[order]) == np.timedelta64(0, "s")) & (np.diff(leads[order]) == 0)
    ties: dict[tuple[int, int], list[tuple[int, int]]] = {}
    for one, other in zip(order[:-1][tied], order[1:][tied], strict=True):
        ties.setdefault((owner[one], owner[other]), []).append((one, other))
    for (first, second), shared in ties.items():
        one, other = shared[0]
        if leads[one] < 0 and (step[one] or step[other]):  # the later one continues or corrects the earlier
            continue
        for one, other in {shared[len(shared) // 2], shared[-1]}:  # members may share their first step
            if _differ(fields[first].variable[step[one]], fields[second].variable[step[other]]):
                return _disagreement(name, holders[first], holders[second])
    return None


def _differ(one: xr.Variable, other: xr.Variable) -> bool:
    """Whether two maps disagree where both have values."""
    first, second = read_now(one), read_now(other)
    return bool((np.abs(first - second) > _SAME * np.abs(first).max(where=np.isfinite(first), initial=0)).any())


def _disagreement(name: Hashable, one: Source, other: Source) -> str:
    files = (
        f"{one.label} holds two fields" if one.label == other.label else f"{one.label} and {other.label} hold fields"
    )
    return (
        f"{files} of {name!r} that differ for the same time, as from two models, levels or versions. "
        "Name only the files of one, by a list or a glob."
    )
