"""What the chart needs for rules with gaps (Chiang 2007). A phrase table uses none of it."""
