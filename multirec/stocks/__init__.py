"""The `Assessment` protocol and its implementations."""
