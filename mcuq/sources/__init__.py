"""Sources of uncertainty: their distributions, correlations, random draws and first-order effects."""
