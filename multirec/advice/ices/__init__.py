"""ICES's reference points and catch options. docs/ices.md."""
