"""Training steps of a few fixed shapes, which a GPU replays as CUDA graphs."""
