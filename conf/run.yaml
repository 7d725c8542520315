# The groups of `lmsmt run`. `lmsmt run --help` explains every option and shows its default.
defaults:
  - _self_
  - data: files
  - aligner: hmm
  - tuner: simplex
  - recipe: baseline
