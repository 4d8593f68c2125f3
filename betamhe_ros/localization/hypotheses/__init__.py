"""The places where the vehicle may be, each with its odds."""
