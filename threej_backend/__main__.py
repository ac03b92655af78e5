"""``python -m threej_backend`` is the ``threej-backend`` command."""

from .cli.main import command

command()
