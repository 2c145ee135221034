"""The way back to Stock Synthesis: copies of a model, with the link as a survey."""
