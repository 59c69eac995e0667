"""One known network, written in random layouts, zones and stamp conventions, never reads back wrong in silence.

A table that is fully described, by itself or by the options, must read back exactly. One that is not may instead be
refused or warned about, by a message that names the option which it lacks.
"""

import io
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xexdf import InputError, read_stations
from xexdf.errors import collected_warnings

NAMES = ["Mill Lane", "007", "Süd"]
# Four days round a change of the clocks, where the zone has one.
ZONES = {
    "UTC": ["2021-06-19"],
    "Europe/London": ["2021-03-26", "2021-10-29"],
    "Europe/Athens": ["2021-03-26", "2021-10-29"],
    "America/Denver": ["2021-03-13", "2021-11-05"],
    "Asia/Kolkata": ["2021-06-19"],
    "Asia/Tokyo": ["2021-06-19"],
}
DAILY_LAYOUTS = [
    "long",
    "pollutants in rows",
    "coded pollutants",
    "wide",
    "wide by pollutant",
    "header block",
    "blocks",
]
FORMATS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y"]


@dataclass
class Case:
    text: str
    options: dict
    lacking: list[str]  # options that the text needs, and does not get
    truth: xr.DataArray


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def stamps_of(rng, starts, step, zone, layout):
    """The time columns of a table, the options that describe them, and whether the table says so itself."""
    is_daily, form = step == "D", pick(rng, *FORMATS)
    needs = {"dayfirst": form[1] == "d"} if "/" in form else {}
    if is_daily and rng.random() < 0.4:
        return {"date": starts.strftime(form)}, needs
    ends = starts + (pd.DateOffset(days=1) if is_daily else pd.Timedelta(step))
    clock = "local" if layout == "hours across" else pick(rng, "local", "local", "offset", "utc")
    position = pick(rng, "start", "end", "24:00" if clock == "local" and not is_daily else "end")
    if layout == "hours across":
        position = pick(rng, "start", "24:00")
    heading = pick(rng, "time", "end time") if position == "end" else "time"
    if (position, heading) == ("end", "time"):
        needs["stamp"] = "end"
    moments = starts if position == "start" else ends
    if clock != "local":
        needs.pop("dayfirst", None)
        if clock == "utc" and is_daily:
            needs["timezone"] = zone
        return {
            heading: [moment.isoformat() for moment in moments.tz_convert("UTC" if clock == "utc" else zone)]
        }, needs
    needs["timezone"] = zone
    naive = moments.tz_localize(None)
    if position != "start" and (position == "24:00" or rng.random() < 0.5):  # by the clock that the interval began on
        naive = starts.tz_localize(None) + pd.Timedelta("1D" if is_daily else step)
    dates, clocks = naive.strftime(form), naive.strftime("%H:%M")
    if position == "24:00":
        dates = (naive - pd.Timedelta("1s")).strftime(form)
        clocks = clocks.str.replace("00:00", "24:00")
    if heading == "time" and (layout == "hours across" or rng.random() < 0.5):
        return {"date (local)": dates, "hour": clocks}, needs
    return {f"{heading} (local)": dates + " " + clocks}, needs


def laid_out(rng, layout, times, values):
    """The text of a table whose values are on (station, time), beside another pollutant, and the options it needs."""
    sep, decimal = pick(rng, (",", "."), (";", ","), ("\t", "."))
    newest_first = layout != "hours across" and rng.random() < 0.3

    def text(frame, **options):
        return frame[:: -1 if newest_first else 1].to_csv(sep=sep, decimal=decimal, index=False, **options)

    long = pd.concat(times.assign(site=name, NO2=own + 300, PM10=own) for name, own in zip(NAMES, values, strict=True))
    if layout == "long":
        flagged = long["PM10"].isna()
        return text(long.assign(PM10=long["PM10"].fillna(640), status=np.where(flagged, "invalid", "valid"))), {}
    if layout == "pollutants in rows":
        return text(long.melt([*times, "site"], var_name=pick(rng, "parameter", "what"))), {}
    if layout == "coded pollutants":
        coded = long.rename(columns={"NO2": "8", "PM10": "5"}).melt([*times, "site"], var_name="kind")
        return text(coded), {"columns": {"parameter": "kind"}}
    if layout == "blocks":
        return "".join(f"{sep}{name}\n{text(long[long['site'] == name].drop(columns='site'))}" for name in NAMES), {}
    if layout == "hours across":
        return text(long.pivot(index=["site", "date (local)"], columns="hour", values="PM10").reset_index()), {}
    if layout == "wide":
        return text(times.assign(**dict(zip(NAMES, values, strict=True)))), {}
    series = {
        (name, gas): own + more
        for name, own in zip(NAMES, values, strict=True)
        for gas, more in [("NO2", 300), ("PM10", 0)]
    }
    wide = times.assign(**{f"{name} {gas} mean": own for (name, gas), own in series.items()})
    if layout == "wide by pollutant":
        return text(wide), {}
    blank = [""] * (times.shape[1] - 1)
    above = [[label, *blank, *cells] for label, cells in zip(["Site", "Gas"], zip(*series, strict=True), strict=True)]
    return "".join(sep.join(row) + "\n" for row in above) + text(wide, header=[*times, *["mean"] * 6]), {}


def random_case(seed):
    rng = np.random.default_rng(seed)
    zone, step = pick(rng, *ZONES), pick(rng, "D", "1h", "1h", "30min")
    first = pd.Timestamp(pick(rng, *ZONES[zone]))
    starts = pd.date_range(first, first + pd.Timedelta("4D"), freq=step, tz=zone, inclusive="left")
    layout = pick(rng, *DAILY_LAYOUTS, *["hours across"] * 2 * (step == "1h" and len(starts) <= 96))
    values = np.random.default_rng(0).gamma(2, 9, (3, len(starts))).round(1)
    values[1, 2], values[2, 1] = np.nan, 1480.5  # a gap, and smoke

    times, needs = stamps_of(rng, starts, step, zone, layout)
    text, more = laid_out(rng, layout, pd.DataFrame({key: list(cells) for key, cells in times.items()}), values)
    needs |= more
    lacking = [name for name in needs if rng.random() < 0.25]
    if step == "D" or all(cell.endswith("+00:00") for cell in next(iter(times.values()))):
        # Nothing in a table shows that a day's stamp is its end, or where local days end in UTC.
        lacking = [name for name in lacking if name != "stamp"]
    options = {name: value for name, value in needs.items() if name not in lacking}
    axis = starts.tz_localize(None) if step == "D" else starts.tz_convert(None)
    truth = xr.DataArray(values, {"station": NAMES, "time": axis.as_unit("ns")})
    return Case(text, options | {"variable": "5" if "columns" in options else "pm10"}, lacking, truth)


def outcome(case):
    """Whether the network came back exactly, and the messages."""
    with collected_warnings() as said:
        try:
            stations = read_stations(io.StringIO(case.text), **case.options)
        except InputError as error:
            return False, [str(error)]
    return stations.to_series().dropna().to_dict() == case.truth.to_series().dropna().to_dict(), said


@pytest.mark.parametrize("seeds", np.arange(160).reshape(8, -1).tolist(), ids=lambda seeds: f"from seed {seeds[0]}")
def test_exact_or_told_by_cause(seeds):
    for seed in seeds:
        case = random_case(seed)
        is_exact, said = outcome(case)
        is_told = any(f"{option}=" in message for option in case.lacking for message in said)
        assert is_exact or is_told, f"seed {seed}, {case.options}, without {case.lacking}: {said}\n{case.text[:400]}"
