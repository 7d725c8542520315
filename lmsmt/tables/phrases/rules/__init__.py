"""Rules with gaps and labels (Chiang 2007): their extraction, and the table that holds them."""
