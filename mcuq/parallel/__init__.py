"""Where numbered tasks run, and how their results are kept. It knows no statistics."""
