"""The numbers at age, from the first equilibrium through the years."""
