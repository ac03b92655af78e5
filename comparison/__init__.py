"""Agreement and speed beside the peers. ``python -m comparison`` makes every published figure."""
