"""The base station: beliefs, training plans, selection, precoders, and the table of schemes."""
