"""How results are shown: findings, tables, the figures' style and progress."""
