from pathlib import Path

import numpy as np
import pytest

import threej_backend as tb
from tests.backend.spectra.test_measure import BEAM, MAPS, MASK, THEORY, L, healpy, measure
from tests.support import assert_agrees, need
from threej_backend.cli.main import main

fits = need("astropy.io.fits")
USUAL = "--mask mask.fits --beam beam.txt --lmax 31 --bins 6 -o out.npz"
SEEN = np.where(MASK > 0, MAPS, healpy.UNSEEN)


def write(name, maps, **options):
    healpy.write_map(name, maps, dtype=np.float64, overwrite=True, **options)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("map.fits", MAPS, coord="G")
    write("mask.fits", MASK, coord="G")
    np.savetxt("beam.txt", np.c_[L, BEAM], header="l b_l")


def assert_gives(words, expected):
    assert main(["spectra", *words.split()]) == 0
    found = tb.Spectra.load("out.npz")
    assert list(found) == list(expected)
    assert_agrees([*found.values()], [*expected.values()])
    assert_agrees(found.covariance, expected.covariance, 1e-9)


def test_from_files_to_a_plot(capsys):
    assert_gives(f"map.fits {USUAL} --plot out.png", measure())
    said = capsys.readouterr()
    assert "T, Q and U" in said.out and "from the data" in said.out and "warning" not in said.err
    assert Path("out.png").stat().st_size > 10_000


FORMS = {
    "nested": lambda: write("map.fits", healpy.reorder(MAPS, r2n=True), nest=True),
    "UNSEEN": lambda: write("map.fits", SEEN),
    "partial": lambda: write("map.fits", SEEN, partial=True),
    "IAU": lambda: write("map.fits", MAPS * [[1], [1], [-1]], extra_header=[("POLCCONV", "IAU")]),
    "more columns": lambda: write(
        "map.fits",
        [MAPS[2], MASK, *MAPS[:2]],
        column_names=["U_STOKES", "HITS", "I_STOKES", "Q_STOKES"],
    ),
    "an array": lambda: np.save(open("map.fits", "wb"), MAPS),  # noqa: SIM115
    "a beam in one column": lambda: np.savetxt("beam.txt", BEAM),
    "a beam from a spreadsheet": lambda: Path("beam.txt").write_text(
        "ell;beam\r\n"
        + "".join(f"{l};{b!r}\r\n".replace(".", ",") for l, b in enumerate(BEAM.tolist())),
        "utf-16",
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_files_as_they_are_saved(form, capsys):
    FORMS[form]()
    assert_gives(f"map.fits {USUAL} -q", measure())
    assert not capsys.readouterr().err


def test_two_maps_a_theory_and_a_file_of_bins():
    write("other.fits", MAPS[0] + 0.01)
    Path("bins.txt").write_text("2 9 5.5\n10 31 20.5\n32 60 46\n")
    table = np.transpose([L, *(cl * L * (L + 1) / (2 * np.pi) for cl in THEORY.values())])
    np.savetxt("theory.txt", table[2:], header=" ".join(["L", *THEORY]))
    fields = tb.Field(MAPS[1:], MASK, beam=BEAM), tb.Field(MAPS[0] + 0.01, MASK, beam=BEAM)
    write("map.fits", MAPS[1:])
    words = f"map.fits other.fits {USUAL} --other-beam beam.txt --theory theory.txt --theory-is dl"
    assert_gives(f"{words} --bins bins.txt", measure(*fields, bins=[2, 10, 32], theory=THEORY))
    assert main(["spectra", *words.split(), "-o", "out.sacc"]) == 0
    assert sorted(need("sacc").Sacc.load_fits("out.sacc").get_data_types()) == ["cl_b0", "cl_e0"]


def test_car_with_the_iaus_sign():
    enmap = need("pixell.enmap")
    dec, _ = enmap.posmap(*enmap.fullsky_geometry(res=np.radians(4)))
    mask = np.cos(dec) ** 4
    maps = enmap.enmap(np.random.default_rng(0).normal(size=(3, *mask.shape)), mask.wcs)
    enmap.write_map("mask.fits", mask)
    enmap.write_map("map.fits", maps * np.array([1, 1, -1])[:, None, None])
    fits.setval("map.fits", "POLCCONV", value="IAU")
    assert_gives(
        f"map.fits {USUAL} --covariance analytic",
        measure(tb.Field(maps, mask, beam=BEAM), covariance="analytic"),
    )


@pytest.mark.parametrize(
    ("change", "words", "cause"),
    [
        (lambda: write("mask.fits", np.ones(768)), "", "nside 16, and the mask on HEALPix nside 8"),
        (
            lambda: write("mask.fits", MASK, coord="C"),
            "",
            "galactic coordinates and mask.fits in equ",
        ),
        (lambda: np.savetxt("beam.txt", BEAM[:20]), "", "beam of map.fits stops at l = 19"),
        (lambda: np.savetxt("beam.txt", np.c_[L, BEAM, BEAM]), "", "--beam-column"),
        (lambda: write("map.fits", MAPS, column_names=["A", "B", "C"]), "", "pass --column"),
        (lambda: write("two.fits", MAPS), "two.fits", "--other-beam"),
        (lambda: None, "--theory beam.txt", "--theory-is"),
        (lambda: None, "--theory beam.txt --theory-is cl", "such as: l TT"),
        (lambda: None, "--plot nowhere/out.png", "no folder"),
    ],
)
def test_a_message_names_the_cause_and_nothing_is_written(change, words, cause, capsys):
    change()
    Path("out.npz").write_text("an earlier result")
    before = set(Path().iterdir())
    assert main(f"spectra map.fits {words} {USUAL}".split()) == 2
    assert cause in capsys.readouterr().err
    assert set(Path().iterdir()) == before and Path("out.npz").read_text() == "an earlier result"
