"""Training rule and merge features through the decoder, on its lists for sentences that it never saw."""
