"""N-gram language models: estimation, the ARPA format, and batched look-up."""
