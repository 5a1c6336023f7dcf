"""What every section of a scenario is written in: entries, arithmetic and parameters."""
