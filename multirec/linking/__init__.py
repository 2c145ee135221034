"""The orchestrator, the links, borrowing and the stock network."""
