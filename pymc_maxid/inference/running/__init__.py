"""Running chains: workers, checkpoints and progress."""
