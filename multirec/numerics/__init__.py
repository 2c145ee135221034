"""Bounded minimisation, phases and curvature."""
