"""Finding translations in two monolingual texts by label propagation (Tamura, Watanabe and Sumita 2012)."""
