"""Registered equations and regressions, by subject."""
