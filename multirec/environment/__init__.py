"""Tests of environmental covariates, in a stock or on the index (Maunder and Watters 2003)."""
