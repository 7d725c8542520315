# A Slurm job with one GPU. Add your site's hydra.launcher.partition, and perhaps its account.
defaults:
  - submitit_slurm

tasks_per_node: 1  # More of them share the decoding, and train with DDP.
gpus_per_node: ${hydra.launcher.tasks_per_node}
cpus_per_task: 8
mem_gb: 48
timeout_min: 1440
max_num_timeout: 10  # A job that runs out of time is queued again, and resumes. So is a pre-empted one.
