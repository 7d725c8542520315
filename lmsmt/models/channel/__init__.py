"""Noisy-channel models, in which the target generates the source: IBM Model 4, and the model of chunks."""
