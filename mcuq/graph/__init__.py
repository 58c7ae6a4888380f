"""The computation graph: nodes, their operations and their derivatives. It knows no study."""
