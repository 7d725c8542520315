# The full recipe on a GPU cluster. With -m, each run is a Slurm job; see conf/hydra/launcher/slurm_gpu.yaml.
defaults:
  - full
  - _self_
  - override /hydra/launcher: slurm_gpu

device: cuda
threads: 8
memory: 16GB
search:
  memory: 4GB

# A GPU is idle on the default 128 sentences a step. Four times as many go with twice the learning rate.
features:
  neural_reordering: {training: {batch_size: 512, learning_rate: 0.006}}
  neural_bracketing: {training: {batch_size: 512, learning_rate: 0.006}}
  phrase_selection: {training: {batch_size: 512, learning_rate: 0.01}}
  recurrent_tuples: &large_steps {training: {batch_size: 512, learning_rate: 0.004}}
  left_to_right: *large_steps
  right_to_left: *large_steps
  target_to_source: *large_steps
