"""From tables and Datasets of any layout to records, with one value a row, and their stations."""
