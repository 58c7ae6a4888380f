"""Ways of feeding errors through a Program."""
