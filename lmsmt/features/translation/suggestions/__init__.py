"""Sources of options for the words that the phrase table lacks."""
