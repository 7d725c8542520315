# The baseline with the models that read the source's parses, all in the search.
defaults:
  - baseline
  - _self_
  - override /tuner: expected_bleu  # With this many weights, it overfits a small dev set less than simplex.

features:
  syntactic_reordering: {}
  two_neighbor: {}
  syntax_driven_bracketing: {}
  argument_bracketing: {}
  constituent_matches: {}
  constituent_crossings: {}
  syntactic_selection: {}
