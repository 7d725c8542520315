"""The stages that decode with a whole system: tuning, and all that learns from held-out decoding."""
