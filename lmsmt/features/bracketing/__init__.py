"""Models of which source spans are translated as one piece."""
