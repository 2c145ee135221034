"""Reference points, and stochastic projections of age-structured stocks."""
