"""What is done with any stock's objective: fit it, fit it again, profile it and sample it."""
