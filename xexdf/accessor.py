"""The ``.exdf`` accessor."""
