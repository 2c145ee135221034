"""Selectivity, retention and fishing mortality."""
