"""The penalized link of Thorson et al. (2013)."""
