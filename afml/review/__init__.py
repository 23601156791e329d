"""`afml review`: a person reads scored recordings in a local page, and the decisions become labels."""
