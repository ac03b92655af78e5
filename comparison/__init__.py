"""Agreement and speed against the peers. Run each script as `python -m comparison.NAME`."""
