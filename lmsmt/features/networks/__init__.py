"""The parts that the neural features are built from."""
