# Phrases of every size, aligned and extracted in one Pitman-Yor ITG (Neubig et al. 2011).
# Its baseline is aligner.model=flat.
defaults:
  - baseline
  - _self_
  - override /aligner: bayesian

aligner:
  iterations: 12
  samples: 10
phrases:
  extraction: model
features:
  phrase_scores: {columns: 6}
