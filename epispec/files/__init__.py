"""Users' tables, and the case series in them."""
