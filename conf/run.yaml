# The groups of `lmsmt run`. `lmsmt run --help` explains every option and shows its default.
defaults:
  - _self_
  - data: files
  - aligner: hmm
  - tuner: newton
  - recipe: baseline

seed: 1  # It stands here so that a recipe can say ${seed}.
