"""Variational reranking of dependency forests (Hayashi, Watanabe, Asahara and Matsumoto 2011)."""
