"""Regressions, batched over trials."""
