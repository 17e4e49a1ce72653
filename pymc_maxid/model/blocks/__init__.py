"""The blocks that margins are declared from."""
