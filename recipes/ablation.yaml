# Each reordering and bracketing model, added to the baseline alone, in one table. The source must be parsed.
defaults:
  - baseline
  - _self_

variants:
  syntactic_alone: {syntactic_reordering: {}, boundary_words: null}
  syntactic: {syntactic_reordering: {}}
  syntactic_neural: {syntactic_reordering: {head: neural}}
  all_in_one: {all_in_one_reordering: {}, boundary_words: null}
  siblings: {sibling_reordering: {}}
  argument_reordering: {argument_reordering: {}}
  lexicalized_hard: {lexicalized_bracketing: {model: hard}}
  lexicalized_penalty: {lexicalized_bracketing: {model: penalty}}
  lexicalized_strength: {lexicalized_bracketing: {model: strength}}
  lexicalized_segmentation: {lexicalized_bracketing: {model: segmentation}}
  lexicalized_order_1: {lexicalized_bracketing: {markov_order: 1}}
  constituent_matches: {constituent_matches: {}}
  constituent_crossings: {constituent_crossings: {}}
  syntax_driven_unary: {syntax_driven_bracketing: {binary: false}}
  syntax_driven_binary: {syntax_driven_bracketing: {}}
  syntax_driven_neural: {syntax_driven_bracketing: {head: neural}}
  argument_bracketing: {argument_bracketing: {}}
  two_neighbor_1: {two_neighbor: {model: 1}}
  two_neighbor_2: {two_neighbor: {model: 2}}
  two_neighbor_3: {two_neighbor: {model: 3}}
  two_neighbor_4: {two_neighbor: {model: 4}}
  two_neighbor_frequency: {two_neighbor: {anchors: frequency}}
  syntactic_selection: {syntactic_selection: {}}
