"""Keeping things safely, whatever they hold: in files, and for a while in memory."""
