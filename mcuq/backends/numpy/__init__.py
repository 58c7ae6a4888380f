"""The NumPy back end, which is the reference for any other."""
