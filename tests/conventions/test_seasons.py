import numpy as np
import pandas as pd
import pytest

from xexdf.conventions.seasons import annual_weights, years_covered

DAYS = pd.date_range("2015-03-01", "2019-02-28")


@pytest.mark.parametrize(
    ("kept", "days_a_year", "years"),
    [
        (DAYS.day > 0, 365, 4),
        (np.arange(len(DAYS)) % 6 == 0, 365, 4),
        (DAYS.month.isin([12, 1, 2]), 90, 4),
        ((DAYS.month == 6) & (DAYS.year == 2016), 30, 1),
        (DAYS < "2016-08-31", 365, 1.5),
    ],
)
def test_days_a_year_and_years_of_record(kept, days_a_year, years):
    days = DAYS.values.astype("datetime64[D]")
    assert annual_weights(days, kept[None]).sum() == pytest.approx(days_a_year, rel=0.001)
    assert years_covered(days[kept]) == pytest.approx(years, rel=0.01)


def test_a_season_seen_twice_counts_once():
    weights = annual_weights(DAYS.values.astype("datetime64[D]"), (DAYS < "2016-08-31")[None])[0]
    assert weights[DAYS.month == 7].sum() == pytest.approx(weights[DAYS.month == 12].sum())
