# The baseline with the models that read the source's parses and help most on the development sets.
defaults:
  - baseline
  - _self_

features:
  syntax_driven_bracketing: {}
  constituent_matches: {}
  constituent_crossings: {}
  sibling_reordering: {}
  syntactic_selection: {}
search:
  max_inversion: 30  # The tree tells which wide inversions are right.
