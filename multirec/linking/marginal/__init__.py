"""The marginal link: a factor model, with the index and the stocks integrated out."""
