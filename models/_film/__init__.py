"""The falling-film solvers. Lengths are in units of the flat film's thickness, and flow in units of its flow rate."""
