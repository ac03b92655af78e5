"""The ``threej-backend`` command."""
