"""Readers and writers: files in, plain descriptions out."""
