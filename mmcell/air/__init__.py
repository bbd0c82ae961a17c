"""The only code that multiplies by the true channel: soundings, pilots and data."""
