"""The channel models as features, each of which also proposes all options of its search."""
