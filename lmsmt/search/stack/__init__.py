"""The search from one end of the translation to the other, with bins by covered source words."""
