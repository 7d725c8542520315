"""The dependency parser: a tagger, a labeller, scores of arcs and siblings, and three decoders over those."""
