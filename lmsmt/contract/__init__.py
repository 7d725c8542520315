"""What a feature implements, what it is shown, and the weighted model. It knows no search."""
