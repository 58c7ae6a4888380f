"""The only road from a study to a Program."""
