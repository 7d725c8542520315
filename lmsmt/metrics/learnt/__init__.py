"""Metrics that are trained models: BERTScore, and any that runs as a program of its own."""
