import numpy as np
import pytest

from comparison.sky import survey_mask
from tests.support import assert_agrees, need, noisy_spectrum
from threej_backend import Bandpowers, mask_spectrum

EDGES = np.array([2, 9, 20, 35, 48])
L = np.arange(48)
BEAMS = np.exp(-((L / 60) ** 2)), np.exp(-((L / 90) ** 2))


@pytest.mark.parametrize("weighting", ["cl", "dl"])
@pytest.mark.parametrize("spins", [(0, 0), (0, 2), (2, 2)])
def test_against_namaster(spins, weighting):
    nmt, masks = need("pymaster"), [survey_mask(16, seed) for seed in range(2)]
    fields = [nmt.NmtField(masks[i], None, spin=spins[i], beam=BEAMS[i]) for i in range(2)]
    bins = nmt.NmtBin.from_edges(EDGES[:-1], EDGES[1:], is_Dell=weighting == "dl")
    theirs = nmt.NmtWorkspace(*fields, bins)
    wl = need("healpy").alm2cl(*(field.get_mask_alms() for field in fields))
    ours = Bandpowers(wl, EDGES, spins, weighting=weighting, beam=BEAMS[0], other_beam=BEAMS[1])
    cl, condition = (
        np.random.default_rng(0).normal(size=(theirs.wsp.ncls, 48)),
        np.linalg.cond(ours.matrix),
    )
    assert_agrees(ours.windows, theirs.get_bandpower_windows(), condition=condition)
    assert_agrees(ours.decouple(cl), theirs.decouple_cell(cl), condition=condition)
    assert_agrees(
        ours.predict(cl), theirs.decouple_cell(theirs.couple_cell(cl)), condition=condition
    )
    assert_agrees(ours.ells, bins.get_effective_ells())


def test_flat_bands_come_back_exactly():
    wl = mask_spectrum(survey_mask(16), lmax=47)
    master = Bandpowers(wl, EDGES, (2, 2), lmax=47, weighting="dl", beam=BEAMS[0])
    bandpowers = np.random.default_rng(1).normal(size=(3, 4, 4))
    cl = np.zeros((3, 4, 60))
    cl[..., 2:48] = np.repeat(bandpowers, np.diff(EDGES), axis=-1) * 2 * np.pi / (L * (L + 1))[2:]
    assert_agrees(master.predict(cl), bandpowers, condition=np.linalg.cond(master.matrix))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"wl": np.zeros(9)}, "do not overlap"),
        ({"edges": [0, 2, 9], "spins": (2, 2)}, "no power below"),
        ({"edges": [0, 9], "weighting": "dl"}, "vanishes"),
        ({"beam": np.ones(9)}, "beam stops at l = 8"),
        ({"lmax": 20}, "past lmax"),
        ({"wl": np.ones((2, 9))}, "one spectrum"),
        ({"spins": 2}, "pair"),
    ],
)
def test_bad_arguments(change, cause):
    with pytest.raises(ValueError, match=cause):
        Bandpowers(**{"wl": noisy_spectrum(90), "edges": EDGES} | change)


def test_spectra_of_the_wrong_shape():
    master = Bandpowers(noisy_spectrum(90), EDGES, (0, 2))
    with pytest.raises(ValueError, match="need 2 spectra"):
        master.decouple(np.ones(48))
    with pytest.raises(ValueError, match="must reach l = 47"):
        master.decouple(np.ones((2, 40)))
