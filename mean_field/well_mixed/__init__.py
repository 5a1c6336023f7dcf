"""The twin in which everyone mixes evenly."""
