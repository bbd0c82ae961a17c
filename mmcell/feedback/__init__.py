"""One module for each kind of report: what the device sends, its bits, and what the station makes of it."""
