"""The parameter table, priors, and all that varies in time."""
