"""UK-AIR (AURN): annual flat files, per-pollutant files, the data selector, and Defra's newer download."""

import re
from dataclasses import replace

from xexdf.conventions.species import species_of
from xexdf.conventions.steps import DAY, NO_TIME
from xexdf.io.stations.choice import choose, station_in
from xexdf.io.stations.dates import read_clock, read_stamps
from xexdf.io.stations.formats import across, long, wide
from xexdf.io.stations.formats.headings import details_of
from xexdf.io.stations.readings import ALIASES, Conventions, Readings
from xexdf.io.stations.table import Table
from xexdf.io.stations.timing import with_time_roles
from xexdf.io.stations.vocabulary import is_row_number, key_of, roles_of, unit_in, without_unit

_CONVENTIONS = Conventions("ug m-3", "UTC", "end", dayfirst=True, hourly=True, reject_flags=("S",), is_provider=True)
_STAMP_WARNING = (
    "the hours start at 00:00, though UK-AIR stamps the end of each hour, and were taken as starts. "
    "Pass stamp='start' or stamp='end' to choose."
)
_TITLE = re.compile(r"supplied by (?:uk-air|aea)|data from defra|gmt hour ending", re.IGNORECASE)
_LONG_NAME = re.compile(
    r"\((?:hourly|daily) measured\)|^nitrogen (?:di)?oxide|^nitric oxide|^ozone$|^sulphur dio", re.I
)


def recognise(table: Table) -> bool:
    if table.find("time") is None:
        return False
    statuses = _status_columns(table)
    if _TITLE.search(table.title):
        return bool(statuses or across.hour_columns(table) or any(map(_LONG_NAME.search, table.names)))
    # Copies that lost their titles still have UK-AIR's names and its spelling of the unit.
    if any("measured)" in name.lower() and _LONG_NAME.search(name) for name in table.names):
        return True
    beside = [column for status in statuses[:3] for column in (status, status + 1) if column < len(table.names)]
    return any(map(_LONG_NAME.search, table.names)) and any("gm-3" in text for i in beside for text in table.sample(i))


def read(table: Table) -> Readings:
    if table.find("station") is not None:  # files that a user has stacked, with a column for the site
        table = with_time_roles(table)
        return long.read(table, _conventions(table))
    statuses = _status_columns(table)
    if statuses and max(statuses) < min(table.all_for("time")):
        table = _mirrored(table)
    hours = across.hour_columns(table)
    readings = _read_day_rows(table, hours) if hours else _read_hour_rows(with_time_roles(table))
    if len(readings.sites) == 1:  # files are named after the site's code, which they do not hold
        readings.sites[ALIASES] = [(station_in(table.stem),)]
    return readings


def _status_columns(table: Table) -> list[int]:
    return [column for column, name in enumerate(table.names) if key_of(name) == "status"]


def _mirrored(table: Table) -> Table:
    """The columns in reverse. Position says which site and status go with a value, so the dates must come first."""
    width, above = len(table.names), table.above
    labels = {"name", "latitude"}
    if any(roles_of(next(filter(None, row[::-1]))) & labels for row in above):  # the site rows are reversed too
        above = [(row + [""] * width)[:width][::-1] if any(row[1:]) else row for row in above]
    elif not any(roles_of(row[0]) & labels for row in above) and any(sum(map(bool, row[1:])) > 1 for row in above[-1:]):
        raise table.error("the columns were reordered, so it is unclear which site each belongs to. Restore the order.")
    cells = table.cells.iloc[:, ::-1].set_axis(range(width), axis=1)
    return replace(table, names=table.names[::-1], cells=cells, above=above, below=[])


def _read_hour_rows(table: Table) -> Readings:
    measured = {i: name for i, name in enumerate(table.names) if not roles_of(name) and not is_row_number(name)}
    # pandas numbers repeated names when it saves a copy.
    measured = {column: re.sub(r"(?<=[a-z)])\.\d+$", "", name) for column, name in measured.items()}
    chosen = choose(measured.values(), table.label, table.options)
    if chosen[0].casefold() == (table.options.variable or "").casefold():
        chosen = chosen[:1]
    stations: dict[int, str] = {}
    for column in sorted(measured, key=lambda column: "daily" in measured[column].lower()):
        if measured[column] in chosen:
            name = details_of(table, column, sites_above=True).get("name")
            if name is None and any(measured[other] == measured[column] for other in stations):
                raise table.error("holds several sites, but the row of site names over the header is gone. Restore it.")
            name = name or station_in(table.stem)
            # A site's daily sampler stands in only where it has no hourly instrument.
            if not any(name == other and table.sample(earlier) for earlier, other in stations.items()):
                stations[column] = name
    return wide.read_columns(table, dict(sorted(stations.items())), _conventions(table), chosen[0])


def _conventions(table: Table) -> Conventions:
    if (clock := table.find("clock")) is not None:
        seconds = read_clock(table, clock)[0]
        has_24 = (seconds == DAY).any()
    else:
        stamps = read_stamps(table, table.all_for("time")[0], True)
        seconds, has_24 = stamps.local[stamps.local != NO_TIME] % DAY, stamps.ends_at_24
        if not seconds.any():  # daily means
            return replace(_CONVENTIONS, stamp="start")
    if not has_24 and ((seconds[:1] == 0).any() or "from defra" in table.title.lower()):
        return replace(_CONVENTIONS, stamp="start", stamp_warning=_STAMP_WARNING)
    return _CONVENTIONS


def _read_day_rows(table: Table, hours: dict[int, str]) -> Readings:
    """One pollutant, with a row a day. The last title runs the site, the pollutant and the unit together."""
    title = " ".join(filter(None, table.above[-1]))
    words = without_unit(title).split()
    cut = next((i for i in range(1, len(words)) if species_of(" ".join(words[i:]))), None)
    if cut is not None and re.fullmatch(r"(?:non-)?volatile|in", words[cut - 1].lower()):
        cut -= 1
    site, pollutant = (
        (station_in(table.stem), " ".join(words)) if cut is None else (" ".join(words[:cut]), " ".join(words[cut:]))
    )
    provisional = [text.startswith("##") for text in table.texts(table.all_for("time")[0])]
    table = table.with_column("flag", ["P" if is_provisional else "R" for is_provisional in provisional])
    table = table.with_column("station", site).with_column("parameter", pollutant)
    return long.read(across.melt(table, hours, "clock"), replace(_CONVENTIONS, units=unit_in(title) or "ug m-3"))
