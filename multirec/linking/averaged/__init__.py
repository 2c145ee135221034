"""The averaged link: ways of sharing, weighted by how well they predict hidden years."""
