"""The recurrent alignment model (Tamura, Watanabe and Sumita 2014)."""
