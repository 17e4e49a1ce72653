"""From posterior draws at the stations to parameters, fields and risks anywhere."""
