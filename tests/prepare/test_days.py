"""Local days and daily statistics, against pandas."""

import dask
import dask.callbacks
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import xexdf
from xexdf.errors import InputError, XexdfWarning

pytestmark = pytest.mark.filterwarnings(
    "error::xexdf.XexdfWarning", "ignore:Some daily sums", "ignore:.*range_km sits at its bound"
)
STATISTICS = ["mean", "max", "max8h", "sum"]


def refuse(*args, **kwargs):
    raise AssertionError("computed")


def readings(step="1h", days=9, columns=3, missing=0.0, seed=0):
    times = pd.date_range("2021-07-03", periods=days * (pd.Timedelta("1D") // pd.Timedelta(step)), freq=step)
    rng = np.random.default_rng(seed)
    values = rng.gamma(2, 20, (times.size, columns))
    return pd.DataFrame(np.where(rng.random(values.shape) < missing, np.nan, values), times)


def by_pandas(table, offset, statistic, step="1h"):
    local = table.shift(freq=pd.Timedelta(hours=offset))
    step, hour = pd.Timedelta(step), pd.Timedelta("1h")
    if statistic != "max8h":
        days = local.resample("D")
        return days.agg(statistic).where(days.count() >= 0.75 * (24 * hour / step))
    hours = local.resample("h")
    hourly = hours.mean().where(hours.count() >= 0.75 * (hour / step))
    hourly = hourly.reindex(pd.date_range(local.index[0].floor("D"), local.index[-1].floor("D") + 23 * hour, freq="h"))
    for age in range(1, step // hour):
        hourly = hourly.fillna(hours.mean().shift(age, freq="h"))
    windows = hourly.rolling(8, min_periods=6).mean().resample("D")
    return windows.max().where(windows.count() >= 18)


def as_stations(table, longitude=0.0, **attrs):
    count = table.shape[1]
    place = {"longitude": ("station", longitude + np.arange(count)), "latitude": ("station", np.full(count, 20.0))}
    coords = {"station": list("ABCDEF")[:count], "time": table.index, **place}
    return xr.DataArray(table.to_numpy().T, coords, ("station", "time"), attrs={"units": "ug m-3"} | attrs)


def as_grid(table, longitude=0.0, name="field", **attrs):
    """Each column is a cell, under the station of the same column."""
    coords = {"time": table.index, "latitude": [20.0, 21.0], "longitude": longitude + np.arange(table.shape[1])}
    values = np.repeat(table.to_numpy()[:, None], 2, axis=1)
    return xr.DataArray(values, coords, ("time", "latitude", "longitude"), name, {"units": "ug m-3"} | attrs)


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize(
    ("step", "offset"), [("1h", 0), ("1h", -8), ("1h", 5.75), ("15min", 5.75), ("3h", 10), ("3h", -3.5), ("6h", 14)]
)
def test_stations_and_grids_match_pandas(step, offset, statistic):
    table = readings(step, missing=0.12 if step == "1h" else 0.04)
    expected = by_pandas(table, offset, statistic, step)
    assert expected.count().sum() > 12
    options = {"utc_offset": offset, "statistic": statistic}
    for daily in (as_stations(table).exdf.daily_mean(**options).T, as_grid(table).exdf.daily_mean(**options)[:, 0]):
        np.testing.assert_array_equal(daily["time"], expected.index)
        np.testing.assert_allclose(daily, expected, rtol=1e-12)


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize(("step", "offset", "chunk"), [("1h", 0, 24), ("1h", -9.5, 5), ("3h", 8, 19), ("6h", 3, 1)])
def test_chunks_change_no_bit(step, offset, chunk, statistic):
    table = readings(step, missing=0.1).astype("float32")
    table = table.drop(table.index[[10, 11, 30]])
    for array in (as_grid(table), as_stations(table)):
        with dask.config.set(scheduler=refuse):
            lazy = array.chunk(2).chunk(time=chunk).exdf.daily_mean(utc_offset=offset, statistic=statistic)
        xr.testing.assert_identical(lazy.compute(), array.exdf.daily_mean(utc_offset=offset, statistic=statistic))


def test_a_day_reads_only_the_chunks_around_it():
    grid, read = as_grid(readings(days=30)).chunk(time=24), []

    def note(block, block_id=None):
        read.append(block_id[0])
        return block

    watched = grid.copy(data=grid.data.map_blocks(note, meta=grid.data._meta))
    watched.exdf.daily_mean(utc_offset=-6, statistic="max8h").sel(time="2021-07-18").compute()
    assert {14, 15, 16} <= set(read) <= set(range(13, 18)) and len(read) == len(set(read))


def test_parts_of_days_wait_on_disk(monkeypatch, tmp_path):
    monkeypatch.setattr("xexdf.prepare.daily._WAITING_BYTES", 0)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    grid, rule, held = as_grid(readings()), {"utc_offset": 4, "statistic": "max8h"}, []
    with dask.callbacks.Callback(posttask=lambda *_: held.append(len(list(tmp_path.iterdir())))):
        result = grid.chunk(time=50).exdf.daily_mean(**rule).compute()
    xr.testing.assert_identical(result, grid.exdf.daily_mean(**rule))
    assert max(held) > 0 and not list(tmp_path.iterdir())


def test_a_window_belongs_to_the_day_on_which_it_ends():
    table = readings(days=3, columns=1) * 0
    table.loc["2021-07-03 17:00":"2021-07-04 00:00"] = 160.0  # the hours from 17:00 to 01:00
    assert as_stations(table).exdf.daily_mean(statistic="max8h").values.tolist() == [[140, 160, 0]]


@pytest.mark.parametrize(("absent", "is_valid"), [(3, True), (4, False)])
def test_a_day_needs_18_windows_of_6_hours(absent, is_valid):
    table = readings(days=3, columns=1)
    table = table.drop(table.index[32 : 32 + absent])  # three hours spoil six windows, and four spoil seven
    for array in (as_stations(table), as_grid(table)):
        assert array.exdf.daily_mean(statistic="max8h").isel(time=1).notnull().all() == is_valid


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize(("hour", "offset"), [(0, -11), (0, 9), (12, 12), (21, 5.5)])
def test_daily_values_keep_their_date(hour, offset, statistic):
    table = readings("1D")
    for make in (as_stations, as_grid):
        stamped = make(table.shift(hour, freq="h"))
        xr.testing.assert_equal(stamped.exdf.daily_mean(utc_offset=offset, statistic=statistic), make(table))


def test_a_daily_value_at_local_midnight_has_the_local_date():
    table = readings("1D")
    expected = as_stations(table)
    xr.testing.assert_equal(as_stations(table.shift(-8, freq="h")).exdf.daily_mean(utc_offset=8), expected)
    xr.testing.assert_equal(as_stations(table.tz_localize("Asia/Kathmandu")).exdf.daily_mean(), expected)


@pytest.mark.parametrize("offset", [-5, 7])
def test_daily_and_hourly_stations_share_an_array(offset):
    hourly = readings(days=12, columns=1).shift(-offset, freq="h")
    daily = readings("1D", days=13, columns=1, seed=1)  # a day longer
    stations = as_stations(pd.concat([hourly, daily], axis=1, sort=True))
    result = stations.exdf.daily_mean(utc_offset=offset, statistic="max")
    np.testing.assert_array_equal(result[0].dropna("time"), by_pandas(hourly, offset, "max")[0])
    np.testing.assert_array_equal(result[1].sel(time=daily.index), daily[0])


@pytest.mark.parametrize("offset", [-10, 10])
@pytest.mark.parametrize("make", [as_stations, as_grid, lambda table: as_grid(table).chunk(time=4)])
def test_a_series_that_changes_from_daily_to_hourly(make, offset):
    daily, hourly = readings("1D", days=10, columns=1), readings(days=10, columns=1).shift(10, freq="D")
    result = make(pd.concat([daily, hourly])).exdf.daily_mean(utc_offset=offset).transpose("time", ...)
    result = pd.Series(result.values.reshape(len(result), -1)[:, 0], result["time"].values)
    np.testing.assert_array_equal(result[daily.index], daily[0])
    np.testing.assert_allclose(
        result["2021-07-14":"2021-07-21"], by_pandas(hourly, offset, "mean")[0]["2021-07-14":"2021-07-21"]
    )


@pytest.mark.parametrize(
    ("units", "step", "amount", "total"),
    [
        ("mm", "3h", "mm", 16),
        ("mm/hr", "3h", "mm", 48),
        ("mm day-1", "6h", "mm", 2),
        ("kg m**-2 s**-1", "1h", "kg m-2", 172800),
        ("kg m-2 s-1", "1D", "kg m-2", 172800),
        ("mg/m2/day", "1h", "mg/m2", 2),
    ],
)
def test_the_sum_of_a_rate_is_an_amount(units, step, amount, total):
    daily = as_grid(readings(step) * 0 + 2, units=units).exdf.daily_mean(statistic="sum")
    np.testing.assert_allclose(daily, total)
    assert (daily.units, daily.cell_methods) == (amount, "time: sum")
    xr.testing.assert_identical(daily.exdf.daily_mean(statistic="sum"), daily)


@pytest.mark.parametrize("absent", [slice(24, 27), slice(25, 48, 2)])
def test_a_sum_over_part_of_a_day_is_not_silent(absent):
    table = readings()
    grid = as_grid(table.drop(table.index[absent]), units="mm")
    with pytest.warns(XexdfWarning, match="too low"):
        grid.exdf.daily_mean(0.5, statistic="sum")
    assert grid.exdf.daily_mean(1, statistic="sum")[:3, 0, 0].isnull().values.tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("units", "per_mm"), [("m", 1e-3), ("kg m-2", 1), ("kg m-2 s-1", 1 / 10800), ("mm h-1", 1 / 3)]
)
def test_rain_in_any_unit_meets_its_gauge(units, per_mm):
    table = readings("3h")
    gauges = as_stations(table.resample("D").sum(), units="mm")
    pairs = as_grid(table * per_mm, units=units).exdf.collocate(gauges, statistic="sum")
    np.testing.assert_allclose(pairs["background"], gauges)
    assert pairs["background"].units == "mm"
    assert pairs["background"].long_name == "daily sum of the grid at the station"


def test_grib_totals_count_for_the_step_before_their_stamp():
    table = readings("6h")
    grid = as_grid(table.shift(6, freq="h"), units="m", GRIB_stepType="accum")
    np.testing.assert_allclose(grid.exdf.daily_mean(statistic="sum")[:, 0], table.resample("D").sum())


def test_totals_are_not_averaged_in_silence():
    table = readings("3h")
    totals = table.resample("D").sum()
    gauges = as_stations(totals, units="mm")
    with pytest.warns(XexdfWarning, match="statistic='sum'"):
        as_grid(table, name="tp", units="mm").exdf.collocate(gauges)
    with pytest.raises(InputError, match="statistic='sum'"):
        as_grid(table, units="mm h-1").exdf.collocate(gauges)
    with pytest.warns(XexdfWarning, match="running total"):
        as_grid(table.groupby(table.index.date).cumsum(), units="mm").exdf.collocate(gauges, statistic="sum")
    pairs = as_grid(totals, units="mm", cell_methods="area: mean time: sum").exdf.collocate(gauges)
    assert pairs["observed"].long_name == "daily sum at the station"


def test_daily_stations_far_from_greenwich_need_an_offset():
    table = readings()
    grid, stations = as_grid(table, -100), as_stations(by_pandas(table, -7, "mean"), -100)
    with pytest.warns(XexdfWarning, match="utc_offset=-7"):
        grid.exdf.collocate(stations.exdf.daily_mean())
    with pytest.warns(XexdfWarning, match="east of Greenwich"):
        grid.exdf.collocate(stations, utc_offset=7)
    assert grid.exdf.collocate(stations, utc_offset=0).utc_offset == 0
    assert grid.exdf.collocate(as_stations(table, -100)).utc_offset == 0  # hours are cut alike in both
    pairs = grid.exdf.collocate(stations.exdf.daily_mean(), utc_offset=-7)
    np.testing.assert_allclose(pairs["background"], pairs["observed"])


def test_ready_made_days_are_not_relabelled():
    table = readings()
    grid, stations = as_grid(table), as_stations(table)
    with pytest.warns(XexdfWarning, match=r"daily maximum at UTC\+2 in the stations, but the daily mean at UTC\+0"):
        pairs = grid.exdf.collocate(stations.exdf.daily_mean(utc_offset=2, statistic="max"))
    assert pairs["observed"].long_name == "daily maximum at the station"
    with pytest.warns(XexdfWarning, match="one value a day"):
        as_grid(table.resample("D").mean()).exdf.collocate(stations, statistic="max8h")


@pytest.mark.parametrize(
    "options",
    [{"utc_offset": bad} for bad in (330, "+01:00", np.nan, True, -13)] + [{"statistic": bad} for bad in ("min", max)],
)
def test_a_bad_rule_is_refused(options):
    grid, stations = as_grid(readings()), as_stations(readings())
    for call in (stations.exdf.daily_mean, lambda **rule: grid.exdf.fit(stations, **rule)):
        with pytest.raises(InputError, match=next(iter(options))):
            call(**options)


RULE = {"utc_offset": 5.5, "statistic": "max8h"}
QUICK = {"model": "downscaler", "seed": 1, "progress": False}


@pytest.fixture(scope="module")
def ozone():
    """An hourly grid, hourly stations, both as days by pandas, and a fit to the hours."""
    modelled = readings(days=60, columns=4)
    tables = {as_grid: modelled, as_stations: modelled + readings(days=60, columns=4, seed=1)}
    grid, stations = (make(table, 80) for make, table in tables.items())
    days = [
        make(by_pandas(table, *RULE.values()), 80, cell_methods="time: maximum (8 h)") for make, table in tables.items()
    ]
    return grid, stations, *days, grid.exdf.fit(stations, **RULE, **QUICK)


def test_a_saved_fit_makes_the_same_days_of_any_input(ozone, tmp_path):
    grid, stations, daily_grid, daily_stations, fit = ozone
    fit.save(tmp_path / "fit.nc")
    fit = xexdf.load_fit(tmp_path / "fit.nc")
    np.testing.assert_allclose(fit.data["observed"], daily_stations)

    def drawn(background, **options):
        return background.exdf.sample(fit, 3, **options)["value"].compute()

    expected = drawn(daily_grid, stations=daily_stations * 2)
    xr.testing.assert_allclose(drawn(grid, stations=stations * 2), expected)
    assert expected.utc_offset == 5.5 and expected.cell_methods.startswith("time: maximum")
    at_points = stations.copy(data=grid.values[:, 0].T).to_dataset(name="background")
    xr.testing.assert_allclose(
        drawn(at_points, stations=stations * 2), drawn(daily_grid, points=stations, stations=daily_stations * 2)
    )
    with pytest.warns(XexdfWarning, match="daily mean at UTC.0 in the background"):
        grid.exdf.daily_mean().exdf.predict(fit)


def test_pairs_keep_their_rule_and_those_made_by_hand_take_one(ozone, tmp_path):
    grid, stations, *_, fit = ozone
    pairs = grid.exdf.collocate(stations, **RULE)
    pairs.exdf.to_netcdf(tmp_path / "pairs.nc")
    by_hand = xr.Dataset({"observed": stations, "background": stations.copy(data=grid.values[:, 0].T)})
    for data, options in [
        (xr.load_dataset(tmp_path / "pairs.nc"), {}),
        (pairs.drop_attrs(deep=False), {}),
        (by_hand, RULE),
    ]:
        again = data.exdf.fit(**options, **QUICK)
        np.testing.assert_allclose(again.data["background"], fit.data["background"])
        assert RULE.items() <= grid.exdf.predict(again).attrs.items()
    with pytest.raises(InputError, match="made with statistic=max8h"):
        pairs.exdf.fit(statistic="mean")


def test_cross_validation_keeps_the_rule(ozone):
    grid, stations, *_ = ozone
    background = stations.copy(data=grid.values[:, 0].T)
    pairs = xr.Dataset({"observed": stations, "background": background, "wind": background}, attrs=RULE)

    def check(training, targets, draws, seed):
        wind = by_pandas(grid[:, 0].to_pandas(), 5.5, "mean")
        np.testing.assert_allclose(targets["wind"][0], wind[targets["longitude"].item()])
        return targets["background"].expand_dims("draw")

    scores = xexdf.cross_validate(pairs, {"grid": check}, progress=False)
    assert RULE.items() <= scores.attrs.items()
    np.testing.assert_allclose(scores["observed"], ozone[3])


def test_figures_use_and_name_the_rule(ozone):
    grid, stations, daily_grid, _, fit = ozone
    for data in (xexdf.plot.summary_maps_data(grid, fit.data), xexdf.plot.summary_maps_data(grid, stations, **RULE)):
        np.testing.assert_allclose(data["background"].sel(statistic="median"), daily_grid.median("time"))
        assert data["background"].long_name == "daily maximum of 8-hour means of the grid"
    cube = grid.exdf.predict(fit, quantiles=(), draws=10)[["threshold"]].compute()
    maps = [xexdf.plot.comparison_maps_data(each, cube, fit, statistics="threshold") for each in (grid, daily_grid)]
    xr.testing.assert_allclose(*maps)
    axes = xexdf.plot.station_series(fit, "A", axes=Figure().subplots())
    assert axes[0].get_ylabel().startswith("Daily 8-h maximum")


def at_one_place(times, longitude, units="ug m-3"):
    """A station and a grid whose values count the `times`."""
    values, attrs = np.arange(1.0, len(times) + 1), {"units": units}
    coords = {"station": ["A"], "time": times, "longitude": ("station", [longitude]), "latitude": ("station", [40.0])}
    cells = {"time": times, "latitude": [40.0, 41.0], "longitude": [longitude, longitude + 1]}
    grid = xr.DataArray(values[:, None, None] * np.ones((2, 2)), cells, name="field", attrs=attrs)
    return xr.DataArray([values], coords, ("station", "time"), attrs=attrs), grid


@pytest.mark.parametrize("offset", [1, 2])
@pytest.mark.parametrize("first", ["2022-03-24", "2022-10-27"])
def test_local_midnights_across_a_change_of_the_clocks(first, offset):
    for source in at_one_place(pd.date_range(first, periods=7, tz="Europe/Madrid").tz_convert(None), -3.0):
        daily = source.exdf.daily_mean(utc_offset=offset)
        assert list(daily.indexes["time"]) == list(pd.date_range(first, periods=7))
        assert daily.transpose("time", ...).values.reshape(7, -1)[:, 0].tolist() == [1, 2, 3, 4, 5, 6, 7]


@pytest.mark.parametrize(("offset", "longitude"), [(9, 139.0), (13, 174.0)])
def test_local_midnights_in_utc_need_an_offset(offset, longitude):
    dates = pd.date_range("2022-01-10", periods=8)
    stations, grid = at_one_place(dates, longitude)
    early = {"time": dates - pd.Timedelta(hours=offset)}
    for field, measured in ((grid.assign_coords(early), stations), (grid, stations.assign_coords(early))):
        with pytest.warns(XexdfWarning, match=f"local midnight.*utc_offset={offset};"):
            field.exdf.collocate(measured)
        pairs = field.exdf.collocate(measured, utc_offset=offset)
        assert pairs["observed"].values.tolist() == pairs["background"].values.tolist() == stations.values.tolist()
    grid.assign_coords(time=dates + pd.Timedelta(hours=12)).exdf.collocate(stations)


def test_a_running_total_is_reported_by_name():
    stations, grid = at_one_place(pd.date_range("2022-01-10", periods=72, freq="h"), 5.0, "mm")
    with pytest.warns(XexdfWarning, match="'field' looks like a running total"):
        grid.chunk().exdf.collocate(stations, statistic="sum")


def test_codes_are_reported_before_a_mean_hides_them():
    stations, _ = at_one_place(pd.date_range("2022-01-10", periods=48, freq="h"), 5.0)
    stations[0, 3] = 2400
    stations.exdf.daily_mean()
    stations[0, 3] = 9999.9
    with pytest.warns(XexdfWarning, match="9999.9 went into the daily values"):
        stations.exdf.daily_mean()
