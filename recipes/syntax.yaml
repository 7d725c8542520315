# The baseline with the six models of the source's parses that gain most on the development sets.
defaults:
  - baseline
  - _self_

features:
  sibling_reordering: {}
  syntactic_selection: {}
  syntax_driven_bracketing: {}
  constituent_matches: {}
  two_neighbor: {}
  syntactic_reordering: {}
search:
  max_inversion: 30  # The tree tells which wide inversions are right.
