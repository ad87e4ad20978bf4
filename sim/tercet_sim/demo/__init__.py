"""The parts of ``tercet demo``: a known sky, its way to the search, and the final checks."""
