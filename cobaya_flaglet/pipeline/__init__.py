"""`measure` and `forecast`, step by step."""
