"""Groups, against the same equations written with NumPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import kermack as km
from kermack.analysis.r0.reproduction_number import r0_number


def by_group(path, name, labels):
    return np.array([path[f"{name}[{label}]"] for label in labels])


@pytest.mark.parametrize("count", [3, 37])
def test_a_contact_matrix_follows_scipy(tmp_path, count):
    random, labels = np.random.default_rng(count), range(1, count + 1)
    contacts, people = random.uniform(0, 8 / count, (count, count)), random.uniform(100, 1000, count)
    rows = [f"{i},{','.join(map(str, row))}" for i, row in zip(labels, contacts, strict=True)]
    (tmp_path / "c.csv").write_text("\n".join([f"g,{','.join(map(str, labels))}", *reversed(rows)]))
    text = f"""groups g: 1 to {count}
        C[g, g] = table("c.csv")
        N[g] = {", ".join(map(str, people))}
        S[g] -> I[g] : 0.1*S[g]*sum(C[g, b]*I[b]/N[b] for b in g) as cases
        I[g] -> R[g] : 0.2 each
        I[g](0) = 1
        S[g](0) = N[g] - 1"""
    model = km.parse(text, folder=tmp_path)

    def rates(_, y):
        new = 0.1 * y[:count] * (contacts @ (y[count:] / people))
        return np.concatenate([-new, new - 0.2 * y[count:]])

    path = km.simulate(model, 60, 10)
    exact = solve_ivp(rates, (0, 60), np.r_[people - 1, np.ones(count)], t_eval=path.time, rtol=1e-10, atol=1e-10).y
    np.testing.assert_allclose(by_group(path, "I", labels), exact[count:], rtol=1e-5)
    np.testing.assert_allclose(path["S"], exact[:count].sum(0), rtol=1e-5)
    np.testing.assert_allclose(by_group(path, "cases", labels)[:, 1:], -np.diff(exact[:count]), atol=1e-2)
    assert r0_number(model).value == pytest.approx(abs(np.linalg.eigvals(contacts)).max() / 2)


@pytest.mark.parametrize(("presets", "school"), [((), 10), (("schools-closed",), 3)])
def test_r0_of_the_catalogues_groups_is_the_spectral_radius(presets, school):
    model = km.load("sir-groups")
    model = model.preset(*presets) if presets else model
    contacts = [[school, 4.5, 0.4], [1.5, 8, 1], [0.4, 3, 2.5]]
    assert r0_number(model).value == pytest.approx(0.035 / 0.2 * abs(np.linalg.eigvals(contacts)).max())


def test_ageing_and_travel_over_two_sets():
    text = """groups age: young, old
        groups town: north, south
        X[age, town] -> X[age+1, town] : 0.1 each
        X[age, town] -> X[age, to] : M[town, to] each for to in town
        M[north, town] = 0, 0.3
        M[south, town] = 0.2, 0
        X[young, north](0) = 100"""
    rates = np.kron([[-0.1, 0], [0.1, 0]], np.eye(2)) + np.kron(np.eye(2), [[-0.3, 0.2], [0.3, -0.2]])
    exact, final = expm(5 * rates)[:, 0] * 100, km.simulate(km.parse(text), 5).final
    names = ["X[young,north]", "X[young,south]", "X[old,north]", "X[old,south]", "X[old,*]", "X[*,south]", "X"]
    assert [final[name] for name in names] == pytest.approx([*exact, sum(exact[2:]), sum(exact[1::2]), 100], rel=1e-5)


def test_a_narrower_line_counts_over_a_wider_one_and_a_later_edit_over_both():
    model = km.parse("groups g: a, b, c\nX[g] -> : 1 each\nk[b] = 2\nk[g] = 1 + 2*(g > b)\nX[g](0) = k[g]")
    assert list(model.start.values()) == [1, 2, 3]
    assert list(model.set({"k[a]": 7}).start.values()) == [7, 2, 3]
    assert list(model.set({"k[a]": 7}).set({"k[g]": 5}).start.values()) == [5, 5, 5]


def test_a_pulse_over_groups_sees_one_state():
    text = """groups g: a, b, c
        at 1: S[h] -> V[h] : 30*S[h]/(S[a] + S[c]) for h in [a, c]
        S[g](0) = 100, 50, 200"""
    final = km.simulate(km.parse(text), 2).final
    assert [final[name] for name in ("V[a]", "V[b]", "V[c]", "S")] == pytest.approx([10, 0, 20, 320])


def test_a_trigger_over_groups_acts_in_each_apart():
    text = "groups g: a, b\n-> X[g] : k[g]\nk[g] = 1, 2\nwhen X[g] > 4: k[g] = 0"
    path = km.simulate(km.parse(text), 6, 3)
    np.testing.assert_allclose(by_group(path, "X", "ab"), [[0, 3, 4], [0, 4, 4]], atol=1e-6)


def test_a_growing_mseir_has_the_shares_of_mseir():
    heads, shares = km.simulate(km.load("mseir-growing")), km.simulate(km.load("mseir"))
    for name in "MSEIR":
        np.testing.assert_allclose(heads[name] / heads["N"], shares[name], atol=1e-5)
    np.testing.assert_allclose(heads["N"], 1e6 * np.exp((1 / 50 - 1 / 70) * heads.time), rtol=1e-6)
