"""How the vehicle moved between two scans, and how far to believe that."""
