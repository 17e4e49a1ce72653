"""The paper's models and its baseline, built from the blocks, and data simulated from them."""
