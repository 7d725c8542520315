"""The layers that neural features and the parser share."""
