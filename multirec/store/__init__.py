"""The run file, checkpoints, and the tables written beside them."""
