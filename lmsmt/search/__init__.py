"""The feature contract, the batched chart, derivations and n-best lists. It knows no particular feature."""
