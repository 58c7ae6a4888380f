"""Terminal, file and page output. These modules format results and compute none."""
