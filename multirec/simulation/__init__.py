"""Simulated stocks and regions with a known truth."""
