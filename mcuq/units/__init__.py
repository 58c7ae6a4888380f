"""Units as people write them, read into a factor to SI, an offset and a dimension."""
