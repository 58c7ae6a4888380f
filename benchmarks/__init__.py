"""Speed and memory, side by side with plain NumPy and with other packages. Run `python -m benchmarks`."""
