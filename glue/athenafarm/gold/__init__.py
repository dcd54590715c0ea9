"""The two gold tables: their definitions, their period, and the farms that a night touches."""
