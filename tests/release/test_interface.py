"""Every public name, argument and flag of a release is still accepted."""

import json
import pkgutil
from pathlib import Path

import pytest

from tests.support import need

need("pymaster")
from tests.release.make_fixtures import interface, parameters  # noqa: E402

RELEASED = json.loads((Path(__file__).parent / "f8744d2/interface.json").read_text())


def positional(described):
    return [each for each in described if each.startswith("POSITIONAL")]


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_name_and_its_arguments(name):
    value, released = pkgutil.resolve_name(name), RELEASED["names"][name]
    if released is not None:
        current = parameters(value)
        assert positional(current)[: len(positional(released))] == positional(released)
        assert set(released) <= set(current)
        assert all("=" in each or "*" in each for each in set(current) - set(released))


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_flags_and_their_choices(command):
    current = interface()["flags"][command]
    for flag, choices in RELEASED["flags"][command].items():
        assert set(choices) <= set(current[flag])
