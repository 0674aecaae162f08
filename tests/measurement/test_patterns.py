import numpy as np
import pytest

from eit_fenicsx.errors import InputError
from eit_fenicsx.measurement.data import Measurements
from eit_fenicsx.measurement.patterns import four_point_protocol, standard_protocol
from eit_fenicsx.measurement.protocol import pack

M = 8
# Any symmetric matrix is the electrode matrix of some linear, reciprocal body.
BODY = np.cov(np.random.default_rng(1).normal(size=(M, 20)))


def response(protocol):
    grounded = np.vstack([np.eye(M - 1), -np.ones(M - 1)])
    return protocol.voltages(pack(grounded.T @ BODY @ grounded))


def transfer(a, b, m, n):
    a, b, m, n = ((k - 1) % M for k in (a, b, m, n))
    return BODY[m, a] - BODY[m, b] - BODY[n, a] + BODY[n, b]


@pytest.mark.parametrize(
    ("drive", "skip", "step"), [("adjacent", None, 1), ("skip", 2, 3), ("opposite", None, 4)]
)
@pytest.mark.parametrize("rotate", [False, True])
@pytest.mark.parametrize("driven", [False, True])
def test_pair_protocols_follow_their_definition(drive, skip, step, rotate, driven):
    protocol = standard_protocol(M, drive, amplitude=2, skip=skip, rotate=rotate, driven=driven)
    expected = []
    for a in range(1, M + 1):
        for m in range(a, a + M) if rotate else range(1, M + 1):
            if driven or not {a % M, (a + step) % M} & {m % M, (m + 1) % M}:
                expected.append(2 * transfer(a, a + step, m, m + 1))
    np.testing.assert_allclose(response(protocol), expected, atol=1e-12)


@pytest.mark.parametrize("count", [7, 8])
def test_trigonometric_patterns_are_an_orthogonal_basis(count):
    currents = standard_protocol(count, "trigonometric", amplitude=1).currents
    gram = currents.T @ currents
    assert gram.shape == (count - 1, count - 1)
    np.testing.assert_allclose(gram, np.diag(np.diag(gram)), atol=1e-12)
    assert np.diag(gram).min() == pytest.approx(count / 2)


def test_four_point_rows_keep_their_order_and_currents():
    rows = [(5, 2, 1, 8), (1, 2, 3, 4), (5, 2, 4, 3), (1, 2, 3, 4)]
    amperes = np.array([1, 2, 3, -1])
    expected = amperes * [transfer(*row) for row in rows]
    np.testing.assert_allclose(response(four_point_protocol(M, rows, amperes)), expected)


def test_rounded_currents_are_balanced_and_idle_electrodes_stay_idle():
    currents = standard_protocol(5, [[1], [-0.333], [-0.333], [-0.333], [0]], amplitude=1).currents
    np.testing.assert_allclose(currents[:, 0], [1, -1 / 3, -1 / 3, -1 / 3, 0], rtol=1e-3)
    assert abs(currents.sum()) < 1e-15


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: standard_protocol(3, [[1], [-0.8], [0]]), "pattern 1 sums to 0.2"),
        (lambda: standard_protocol(7, "opposite"), "even number"),
        (lambda: standard_protocol(8, "ajacent"), "Did you mean 'adjacent'"),
        (lambda: standard_protocol(8, "skip"), "needs skip"),
        (lambda: standard_protocol(8, skip=2), 'needs drive = "skip"'),
        (lambda: standard_protocol(8, amplitude=0), "other than zero"),
        (lambda: standard_protocol(8, amplitude=np.nan), "finite"),
        (lambda: standard_protocol(8, "trigonometric", rotate=True), "one source"),
        (lambda: standard_protocol(3, driven=False), "no data"),
        (lambda: standard_protocol(10**9), "limit of 256"),
        (lambda: four_point_protocol(8, [[1, 2, 3, 4], [0, 1, 2, 3]]), "row 2: .* no electrode 0"),
        (lambda: four_point_protocol(8, [[1, 2, 3, 3]]), "with itself"),
        (lambda: four_point_protocol(8, [[1, 2, 3, 4], [1]]), "different lengths"),
        (lambda: Measurements(standard_protocol(4), np.ones(15)), r"needs \(16,\)"),
        (lambda: Measurements(standard_protocol(4), np.full(16, np.inf)), "infinite"),
        (lambda: Measurements(standard_protocol(4), -np.ones(16), None, True), "magnitude"),
        (lambda: Measurements(standard_protocol(4), np.ones(16), np.ones(16) * 1j), "both real"),
        (lambda: Measurements(standard_protocol(4), np.ones(16)).usable([5]), "1 to 4"),
        (lambda: Measurements(standard_protocol(4), np.full(16, np.nan)).usable(), "no data"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_dead_electrodes_are_neither_driven_nor_read():
    protocol = standard_protocol(M)
    usable = Measurements(protocol, response(protocol)).usable([3])
    assert len(usable.protocol) == 6 * 6
    assert not usable.protocol.currents[2, usable.protocol.pattern].any()
    assert not usable.protocol.measurements[2, usable.protocol.channel].any()
    np.testing.assert_allclose(usable.voltages[0], response(usable.protocol))


@pytest.mark.parametrize("driven", [True, False])
@pytest.mark.parametrize("sign", [1, -1])
def test_potentials_lose_their_common_level_and_the_dead_electrode(driven, sign):
    protocol = standard_protocol(M, measure="potentials", amplitude=1, driven=driven, sign=sign)
    potentials = sign * (BODY @ protocol.currents).T + np.arange(M)[:, None]
    potentials[:, 4] = 99
    potentials[0, 6] = np.nan
    read = potentials[np.full((M, M), driven) | (protocol.currents.T == 0)]
    usable = Measurements(protocol, read, read + 3).usable([5])
    assert len(usable.protocol) == 6 * (7 if driven else 5) - 1
    for result in usable, usable.usable():
        np.testing.assert_allclose(result.voltages[0], response(result.protocol), atol=1e-12)
        np.testing.assert_allclose(result.reference, response(result.protocol), atol=1e-12)
        assert not result.protocol.measurements[4, result.protocol.channel].any()


def test_a_gap_costs_its_frame_or_its_datum_whichever_is_less():
    voltages = np.ones((40, 64))
    voltages[3] = voltages[7, :30] = voltages[10:, 50] = np.nan
    usable = Measurements(standard_protocol(M), voltages, frame_rate=2).usable()
    assert usable.voltages.shape == (38, 63)
    assert usable.times[:7].tolist() == [0, 0.5, 1, 2, 2.5, 3, 4]
    assert "4, 8" in usable.notes[-1]
    assert Measurements(standard_protocol(M), voltages[6:9]).usable().voltages.shape == (3, 34)
