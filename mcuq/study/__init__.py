"""Reading and validating a study: the TOML file, its data tables and its units."""
