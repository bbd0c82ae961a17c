"""Plain loops that are compiled, and the small matrix operations that they share."""
