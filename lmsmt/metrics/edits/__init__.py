"""Metrics that count edits: TER, WER and PER."""
