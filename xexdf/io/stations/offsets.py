"""How far each stamp's clock is from UTC, also when the clocks change."""

from datetime import tzinfo

import numpy as np
import pandas as pd

from xexdf.conventions.steps import HOUR, NO_TIME
from xexdf.io.stations.dates import Stamps, parse_moment, read_stamps
from xexdf.io.stations.readings import Conventions
from xexdf.io.stations.table import Table, distinct
from xexdf.io.stations.vocabulary import is_local
from xexdf.io.stations.zones import parse_zone, zone_in, zone_mentioned


def utc_offsets(
    table: Table, conventions: Conventions, stamps: Stamps, station: np.ndarray, is_end: bool
) -> np.ndarray | None:
    """Seconds east of UTC for each row, NaN for a time that does not exist; None if nothing states a zone."""
    unstated = stamps.local != NO_TIME
    offsets = None
    if stamps.offset is not None:
        table.options.found("Zone", "the stamps' own offsets")
        unstated &= np.isnan(stamps.offset)
        offsets = np.nan_to_num(stamps.offset)
    if not unstated.any():
        return offsets
    heading = _heading(table)
    sources = {
        "as asked": table.options.timezone,
        "as the heading says": zone_in(heading),
        "the provider's convention": conventions.timezone,
    }
    if local_twin(table) is not None:
        sources = {"as the heading says": zone_in(heading), "beside a column of local times": "UTC"}
    why, zone = next(((why, zone) for why, zone in sources.items() if zone), ("nothing says otherwise", None))
    codes, zones = np.zeros(len(unstated), dtype=np.int8), [zone or "UTC"]
    if zone is None and (column := table.find("timezone")) is not None:
        why, (codes, zones) = f"from the column {table.names[column]!r}", distinct(table[column])
    elif zone is None and (mentioned := zone_mentioned(heading, table.title)):
        table.note(f"the file speaks of {mentioned}, but its times were taken as UTC. Pass their zone as timezone=.")
    elif zone is None and (stamps.offset is not None or is_local(heading)):
        table.note("local times without a zone were taken as UTC. Pass timezone= if they are not.")
    if offsets is None and (zone_in(heading) or zones != ["UTC"]):
        offsets = np.zeros(len(unstated), dtype=np.float32)
    for code, name in enumerate(zones):
        table.options.found("Zone", f"{name or 'UTC'} ({why})")
        if (
            offsets is not None
            and name not in ("", "UTC")
            and (rows := np.flatnonzero(unstated & (codes == code))).size
        ):
            offsets[rows] = _zone_offsets(table, _zone(table, name), stamps.local[rows], station[rows], is_end)
    return offsets


def local_twin(table: Table) -> int | None:
    """A second time column that gives the first one's moments on the local clock."""
    time = table.find("time")
    if time is None or table.find("clock") is not None or is_local(table.names[time]):
        return None
    for column, name in enumerate(table.names):
        if is_local(name):
            top = table.rows(np.arange(0, len(table), 1 + len(table) // 20))
            rows = zip(map(parse_moment, top.texts(time)), map(parse_moment, top.texts(column)), strict=True)
            pairs = [(own, local) for own, local in rows if own and local]
            has_clock = table[column].dtype.kind == "M" or any(local.seconds is not None for _, local in pairs)
            if has_clock and any(own != local for own, local in pairs):
                return column
    return None


def local_times(table: Table, stamps: Stamps, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What the station's own clock showed in `rows`, and where only UTC is known."""
    local = stamps.local[rows]
    if (twin := local_twin(table)) is not None:
        table.used(**{"local time": twin})
        own = read_stamps(table, twin, None).local[rows]
        return np.where(own == NO_TIME, local, own), own == NO_TIME
    stated = np.full(len(rows), np.nan) if stamps.offset is None else stamps.offset[rows]
    if np.nan_to_num(stated).any():  # then +00:00 is a winter in London or Lisbon
        return local, np.zeros(len(rows), dtype=bool)
    headed = (zone_in(_heading(table)) or "").upper() in ("UTC", "GMT") and table.options.timezone is None
    is_utc = (stated == 0) | (np.isnan(stated) & headed)
    if table.options.timezone is not None:
        codes, names = np.zeros(len(rows), dtype=int), [table.options.timezone]
    elif (column := table.find("timezone")) is not None:
        codes, names = distinct(table[column].iloc[rows])
    else:
        return local, is_utc
    for code, name in enumerate(names):
        if name and (chosen := is_utc & (codes == code)).any():
            index = pd.DatetimeIndex(local[chosen].astype("datetime64[s]"), tz="UTC").tz_convert(_zone(table, name))
            local[chosen], is_utc[chosen] = index.tz_localize(None).as_unit("s").asi8, False
    return local, is_utc


def _heading(table: Table) -> str:
    return " ".join(table.names[column] for column in (table.find("time"), table.find("clock")) if column is not None)


def _zone(table: Table, name: str) -> tzinfo:
    if (zone := parse_zone(name)) is None:
        raise table.error(f"the time zone {name[:40]!r} is unknown. Pass one like timezone='Europe/Rome'.")
    return zone


def _zone_offsets(table: Table, zone: tzinfo, local: np.ndarray, station: np.ndarray, is_end: bool) -> np.ndarray:
    codes, stamps = pd.factorize(local)

    def offsets(times: np.ndarray, summer: bool) -> np.ndarray:
        index = pd.DatetimeIndex(times.astype("datetime64[s]"))
        aware = index.tz_localize(zone, ambiguous=np.full(len(index), summer), nonexistent="NaT")
        return (index - aware.tz_convert(None)).total_seconds().to_numpy()

    summer, winter = offsets(stamps, True), offsets(stamps, False)
    usual, is_unclear = summer, summer > winter
    if is_end:  # the hour that ends as the clocks change may be stamped by the old clock or by the new
        before = offsets(stamps - 1, True)
        usual = np.where(np.isnan(summer), before, summer)
        summer, is_unclear = np.fmax(usual, before), is_unclear & (before > offsets(stamps - 1, False))
    found = usual[codes]
    twice = np.flatnonzero((summer > winter)[codes])
    if not twice.size:
        return found
    # When the clocks go back an hour comes twice: first in summer time, unless the newest row is on top.
    rows = pd.DataFrame({"station": station[twice], "local": local[twice]})
    repeated = rows.duplicated(keep=False).to_numpy()
    later = rows.duplicated(keep="first" if local[0] <= local[-1] else "last").to_numpy()
    found[twice[repeated]] = np.where(later, winter[codes[twice]], summer[codes[twice]])[repeated]
    near = np.flatnonzero(np.isin(local // (6 * HOUR), local[twice] // (6 * HOUR)))
    steps = pd.Series(local[near] - found[near]).groupby([station[near], local[near] // (6 * HOUR)]).diff()
    lone = ~repeated & is_unclear[codes[twice]]
    if (steps * (1 if local[0] <= local[-1] else -1) < 0).any() or lone.any():
        table.note(
            "the hour that repeats when the clocks go back comes only once or out of order, so it may be an hour off. "
            "If the clock never changes, pass a fixed zone such as timezone='UTC+1'."
        )
    return found
