"""exdf-daily: the whole distribution at a place, given the background and what the stations measured that day."""

from xexdf.models.daily.model import DailyModel

__all__ = ["DailyModel"]
