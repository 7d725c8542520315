# The full recipe on a GPU cluster. With -m, each run is a Slurm job; see conf/hydra/launcher/slurm_gpu.yaml.
defaults:
  - full
  - _self_
  - override /hydra/launcher: slurm_gpu

device: cuda
threads: 8
memory: 16GB
