"""ODEs as written, to flows: their terms, the pairing of losses with gains, and the typos that this shows."""
