"""What a feature implements, what it is shown, where it runs, and the weighted model. It knows no search."""
