# The expected score, by its gradient.
name: expected_bleu
