"""What the package asks of the machine: memory, caches, files and the terminal."""
