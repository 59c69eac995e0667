"""What a daily value means: the hour at which its day is cut, and the statistic that stands for the day."""

import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import xarray as xr

from xexdf.conventions.units import split_rate
from xexdf.errors import InputError, warn

# Each statistic as a CF cell method, and in words.
STATISTICS = {
    "mean": ("mean", "daily mean"),
    "max": ("maximum", "daily maximum"),
    "max8h": ("maximum (interval: 1 hour comment: of 8-hour running means)", "daily maximum of 8-hour means"),
    "sum": ("sum", "daily sum"),
}
_TIME_METHOD = re.compile(r"\b(?:valid_)?time: *(\w+)(?: (?:within|over) \w+)?(?: *\(([^)]*)\))?")


@dataclass(frozen=True)
class DayRule:
    """How a day's steps become one value. The accessor's `collocate` describes the fields."""

    utc_offset: float = 0.0
    statistic: str = "mean"
    day_coverage: float = 0.75

    def __post_init__(self) -> None:
        if not _is_number(self.utc_offset) or not -12 <= self.utc_offset <= 14:
            raise InputError(
                "utc_offset must be the hours east of Greenwich, from -12 to 14, such as -5 or 5.5, "
                f"not {self.utc_offset!r}."
            )
        if not isinstance(self.statistic, str) or self.statistic not in STATISTICS:
            raise InputError(f"statistic= must be one of {', '.join(map(repr, STATISTICS))}, not {self.statistic!r}.")
        check_fraction(self.day_coverage, "day_coverage")

    @classmethod
    def of(cls, data: xr.Dataset | xr.DataArray) -> Self:
        """The rule that pairs or daily values state. Whatever they leave unsaid, as older fits do, is the default."""
        return cls(**stated_rule(data))

    @property
    def attrs(self) -> dict[str, Any]:
        """For a Dataset of such days."""
        return {"utc_offset": float(self.utc_offset), "statistic": self.statistic}

    def labels(self, attrs: Mapping[Any, Any]) -> dict[str, Any]:
        """For a variable of such days, which keeps what its `attrs` say of other dimensions than time."""
        others = _TIME_METHOD.sub("", str(attrs.get("cell_methods", ""))).split()
        methods = " ".join([*others, "time:", STATISTICS[self.statistic][0]])
        return {"cell_methods": methods, "utc_offset": float(self.utc_offset)}

    def labels_of_daily(self, attrs: Mapping[Any, Any]) -> dict[str, Any]:
        """For values that were daily already, and so remain whatever their `attrs` state."""
        stated = {"utc_offset": _is_number(attrs.get("utc_offset")), "cell_methods": stated_statistic(attrs)}
        return self.labels(attrs) | {key: attrs[key] for key, is_stated in stated.items() if is_stated}


def check_fraction(value: float, name: str) -> None:
    """Refuse anything but a number from 0 to 1."""
    if not isinstance(value, numbers.Real) or not 0 <= value <= 1:
        raise InputError(f"{name} must be a fraction from 0 to 1, such as 0.75, not {value!r}.")


def stated_rule(data: xr.Dataset | xr.DataArray) -> dict[str, Any]:
    """The fields of the rule that `data` states. Its variables still do where a merge has lost its own attributes."""
    arrays = [data] if isinstance(data, xr.DataArray) else data.data_vars.values()
    labels = next((array.attrs for array in arrays if _is_number(array.attrs.get("utc_offset"))), {})
    stated: dict[str, Any] = {}
    # Other programs use these names too, for text of their own.
    for attrs in ({**labels, "statistic": stated_statistic(labels)}, data.attrs):
        stated |= {key: float(attrs[key]) for key in ("utc_offset", "day_coverage") if _is_number(attrs.get(key))}
        if str(attrs.get("statistic")) in STATISTICS:
            stated["statistic"] = str(attrs["statistic"])
    return stated


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def with_rule(pairs: xr.Dataset, given: Mapping[str, Any]) -> xr.Dataset:
    """Pairs that state the `given` fields of a rule, as pairs made by hand may not."""
    DayRule(**given)
    for name, value in stated_rule(pairs).items():
        if given.get(name, value) != value:
            raise InputError(
                f"These pairs were made with {name}={value}, and daily values cannot be made anew. "
                f"Leave {name}= out, or start from the grid and the stations."
            )
    return pairs.assign_attrs(given)


def time_method(attrs: Mapping[Any, Any]) -> str:
    """The part of `cell_methods` that concerns time."""
    return " ".join(match[0] for match in _TIME_METHOD.finditer(str(attrs.get("cell_methods", ""))))


def stated_statistic(attrs: Mapping[Any, Any]) -> str | None:
    """The statistic over time that `cell_methods` names; one that xexdf does not make keeps its CF name."""
    method, comment = (_TIME_METHOD.findall(str(attrs.get("cell_methods", ""))) or [("point", "")])[-1]
    if method == "maximum":
        return "max8h" if re.search(r"\b8[ -]?h", comment) else "max"
    return None if method == "point" else method


def daily_name(attrs: Mapping[Any, Any]) -> str:
    """What a variable's daily values are, such as "daily maximum"."""
    statistic = stated_statistic(attrs) or "mean"
    return STATISTICS[statistic][1] if statistic in STATISTICS else f"daily {statistic}"


def warn_of_unlike_days(sources: Mapping[str, xr.DataArray]) -> None:
    """Report two named sources of daily values whose days do not mean the same."""
    meanings = {name: _meaning(array.attrs) for name, array in sources.items() if "utc_offset" in array.attrs}
    if len(set(meanings.values())) > 1:
        warn(
            f"The days differ: {', but '.join(f'{meaning} in {name}' for name, meaning in meanings.items())}. "
            "Values that are already daily stay as they are, so collocate with their utc_offset= and statistic=."
        )


def _meaning(attrs: Mapping[Any, Any]) -> str:
    is_mean_rate = stated_statistic(attrs) == "sum" and split_rate(attrs.get("units") or "")  # such as mm day-1
    return f"the {daily_name({} if is_mean_rate else attrs)} at UTC{attrs['utc_offset'] + 0.0:+g}"
