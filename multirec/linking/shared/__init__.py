"""Parameters such as steepness, drawn for each stock from one distribution."""
