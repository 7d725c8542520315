# Example-based syntactic transfer with statistical generation (Imamura, Okuma, Watanabe and Sumita 2004).
defaults:
  - _self_

phrases:
  rules:
    shape: constituents
    labels: {side: both, combine: false}
features:
  phrase_scores: {}
  phrase_count: {}
  unknown_words: {}
  gap_counts: {}
  flat: {}
  example_distance: {}
  # Statistical generation. Without these three, it is transfer alone.
  lm: {order: 3}
  subtree_lexicon: {}
  word_count: {}
