"""Figures as plain data. The page shows them as SVG, and users get them from matplotlib."""
