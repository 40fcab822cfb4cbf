"""The files and their SQL index: storing, chains, matching and upkeep."""
