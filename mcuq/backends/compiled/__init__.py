"""The compiled back end: the graph as machine code that takes sixteen trials at a time, one in each lane."""
