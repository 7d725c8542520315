"""Models of which phrase translates which."""
