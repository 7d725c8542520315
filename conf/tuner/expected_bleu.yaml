# Expected BLEU, by its gradient.
name: expected_bleu
