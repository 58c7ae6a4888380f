"""Sensitivity analysis: where the uncertainty originates, by source, stage and method."""
