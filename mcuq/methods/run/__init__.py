"""Linear propagation and Monte Carlo, side by side."""
