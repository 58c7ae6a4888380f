"""The ways of feeding errors through a Program."""
