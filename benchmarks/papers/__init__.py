"""The simulation studies of the five papers. Each module's `TABLES` maps a name to a function that yields its rows."""
