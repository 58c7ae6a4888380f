"""The expression language: from text to quantities in the graph, with their keys and units."""
