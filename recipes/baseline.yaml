# Phrase-based BTG with boundary word reordering and a 5-gram language model.
features:
  phrase_scores: {}
  word_count: {}
  phrase_count: {}
  rare_phrases: {}
  unknown_words: {}
  lm:
    order: 5
  flat: {}
  distortion: {}
  boundary_words:
    extractor: combo
    collocations: true
    training:
      l2: 3.0
