"""The example studies that ship with mcuq."""
