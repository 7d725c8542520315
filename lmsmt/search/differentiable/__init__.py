"""What a search has left, scored again with gradients: its n-best lists and its forest."""
