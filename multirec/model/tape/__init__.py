"""Run what JAX has traced and differentiated with NumPy, so that only its loops are compiled."""
