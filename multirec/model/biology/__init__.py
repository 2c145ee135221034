"""Growth, weight, maturity and natural mortality."""
