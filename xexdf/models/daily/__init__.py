"""exdf-daily: the whole distribution at a place, given the background and what the stations measured that day."""
