"""Error sources: distributions, correlation and random draws."""
