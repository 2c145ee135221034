"""The checks that a review panel asks of an assessment."""
