"""Reading and validating a study file, and applying its variants."""
