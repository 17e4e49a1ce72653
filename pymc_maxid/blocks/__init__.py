"""The blocks that models are declared from, and the reading of such a model's structure."""
