"""What every format is read into, and what a format may say about itself."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

ALIASES = "_aliases"  # a column of `Readings.sites`: other codes and names that a site table may use


@dataclass(frozen=True)
class Conventions:
    """What a provider's files mean without saying so. The caller's options override each."""

    units: str | None = None
    timezone: str | None = None
    stamp: str | None = None
    dayfirst: bool | None = None
    hourly: bool = False  # no step within a day is longer than an hour
    reject_flags: tuple[str, ...] | None = None
    is_provider: bool = False  # its codes tell stations and pollutants apart, and its durations are those of samples
    stamp_warning: str | None = None  # a warning about `stamp`, for a provider that leaves it open


@dataclass(frozen=True)
class Readings:
    """One variable from one table. The arrays have one entry for each reading."""

    label: str
    sites: pd.DataFrame  # indexed by station name, with longitude and latitude
    station: np.ndarray  # positions in `sites`
    start: np.ndarray  # UTC seconds since 1970; NO_TIME for a row to ignore
    value: np.ndarray
    units: str | None
    variable: str | None  # what the table calls the values
    hint: str | None = None  # the pollutant in the file's name or title, where the table itself names none
    daily: np.ndarray | bool = False  # which readings are known to stand for a whole day
    rank: np.ndarray | None = None  # of several readings for one station and time, the lowest holds
    is_named_by_file: bool = False  # the table does not name its station
    days: dict[str, Any] = field(default_factory=dict)  # the `cell_methods` and `utc_offset` that daily values state
