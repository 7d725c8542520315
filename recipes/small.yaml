# For a few thousand sentence pairs, tuned for chrF++.
defaults:
  - baseline
  - _self_

data:
  find_variants: true
  back_translate: true  # Only if there is data.monolingual.
metric: chrf++
features:
  unknown_words: null  # similar_words counts the copies, with a weight that is tuned.
  similar_words:
    rare: 2
  insertions_deletions: {}
  ngram_tuples: {}
search:
  rescore: 50
tuning:
  rounds: 10
  nbest: 30
  second_metric: bleu  # chrF++ alone would give away 0.4 BLEU for 0.1 of its own.
