"""The forms in which users hold an argument, and a comparison with the host over all of them."""

import warnings

import numpy as np

import threej_adapters
from tests.support import assert_agrees

INTEGERS = [np.int8, np.uint8, np.int16, np.uint16, np.int32, np.uint64]


def forms_of(value):
    """By name, other ways to write the same number, array, or container of them."""
    if isinstance(value, bool):
        return {"NumPy's": np.bool_(value), "an integer": int(value)}
    if isinstance(value, int):
        fitting = [each for each in INTEGERS if np.iinfo(each).min <= value <= np.iinfo(each).max]
        others = {"a float": float(value), "float32": np.float32(value)}
        others |= {"no axes": np.array(value, fitting[0]), "one axis": np.array([value])}
        return {each.__name__: each(value) for each in fitting} | others
    if type(value) is np.ndarray:
        forms = {
            "a list": value.tolist(),
            "strided": np.repeat(value, 2, -1)[..., ::2],
            "reversed": value[::-1].copy()[::-1],
            "Fortran's order": np.asfortranarray(value),
            "swapped": value.astype(value.dtype.newbyteorder()),
            "a first axis": value[None],
            "a last axis": value[..., None],
        }
        if value.dtype.kind == "i":
            forms |= {"uint8": value.astype("u1"), "floats": value.astype(float)}
        return forms
    if isinstance(value, tuple | list | dict):
        keys = list(value) if isinstance(value, dict) else range(len(value))
        each = {key: forms_of(value[key]) for key in keys}
        forms = {n: {k: each[k].get(n, value[k]) for k in keys} for n in each[keys[0]]}
        if isinstance(value, dict):
            return forms
        return {name: type(value)(form.values()) for name, form in forms.items()}
    return {}


def arrays_in(result):
    if isinstance(result, dict):
        result = list(result.values())
    if isinstance(result, tuple | list):
        return [array for each in result for array in arrays_in(each)]
    return [np.asarray(result)]


def assert_takes_what_the_host_takes(host, call, *arguments, tolerance=1e-12, skip=(), as_plain=()):
    """Each argument takes each form in turn, and then several take seeded ones together.

    The forms in `as_plain` are kept from the host, which misreads them or compiles itself again.
    """

    def outcome(given):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return arrays_in(call(*given))

    def is_taken(changes):
        given, for_host = list(arguments), list(arguments)
        for at, (name, form) in changes.items():
            given[at], for_host[at] = form, arguments[at] if name in as_plain else form
        try:
            theirs = outcome(for_host)
        except Exception:
            return False
        try:
            with threej_adapters.installed(host):
                ours = outcome(given)
            for mine, stock in zip(ours, theirs, strict=True):
                assert mine.dtype == stock.dtype
                assert_agrees(mine, stock, tolerance)
        except Exception as error:
            faults.append(f"{ {at: name for at, (name, _) in changes.items()} }: {error!r:.150}")
        return True

    faults, taken = [], {}
    assert is_taken({})
    for at, argument in enumerate(arguments):
        for form in forms_of(argument).items():
            if form[0] not in skip and is_taken({at: form}):
                taken.setdefault(at, []).append(form)
    assert taken
    rng = np.random.default_rng(0)
    for _ in range(4):
        is_taken({at: forms[rng.integers(len(forms))] for at, forms in taken.items()})
    assert not faults, "\n".join(faults)
