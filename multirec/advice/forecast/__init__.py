"""Catch advice from a forecast with a control rule, as Stock Synthesis makes it."""
