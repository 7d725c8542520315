# Phrases of every size, aligned and extracted in one Pitman-Yor ITG (Neubig et al. 2011).
# The paper's table is that of aligner.widen=null, and its baseline is aligner.model=flat.
defaults:
  - baseline
  - _self_
  - override /aligner: bayesian

aligner:
  iterations: 12
  samples: 10
  widen: 2
phrases:
  extraction: model
features:
  phrase_scores: {columns: 6}
