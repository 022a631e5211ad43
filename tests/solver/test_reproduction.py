"""R0 against closed forms, and Rt at the endemic state, for textbook structures."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vaxjax as vx
from vaxjax import Flow, Inflow, Outflow

B, G, MU, SEED = 0.3, 0.1, 0.02, 1e-3
SI = {"S": 1 - SEED, "I": SEED}
HOSTS_AND_VECTORS = {"S": 999.0, "I": 1.0, "Sv": 4000.0, "Ev": 0.0, "Iv": 0.0}


def model(first, flows, reservoirs=None, slopes=None):
    members = {"initial": lambda self: first, "flows": lambda self, t, y: flows(y)}
    if reservoirs:
        members |= {"auxiliary": lambda self: reservoirs, "derivatives": lambda self, t, y: slopes(y)}
    return type("Textbook", (vx.AbstractModel,), members)()


def infect(rate, source="S", target="I"):
    return Flow(source, target, rate, infection=True)


def vital(*names):
    return [Inflow("S", MU), Outflow(["S", *names], MU)]


def malaria(y, is_marked):
    hosts, vectors = y["S"] + y["I"], y["Sv"] + y["Ev"] + y["Iv"]
    return [
        infect(0.3 * 0.5 * y["Iv"] / hosts),
        Flow("I", "S", 0.05),
        Flow("Sv", "Ev", 0.3 * 0.4 * y["I"] / hosts, infection=is_marked),
        Flow("Ev", "Iv", 0.1),
        Inflow("Sv", 0.1 * vectors),
        Outflow(["Sv", "Ev", "Iv"], 0.1),
    ]


ROSS_MACDONALD = 4 * 0.3**2 * 0.5 * 0.4 * 0.5 / (0.05 * 0.1)
TEXTBOOK = {
    "SIS": (model(SI, lambda y: [infect(B * y["I"]), Flow("I", "S", G)]), B / G),
    "SEIR with births": (
        model(
            SI | {"E": 0.0, "R": 0.0},
            lambda y: [
                infect(B * y["I"], target="E"),
                Flow("E", "I", 0.2),
                Flow("I", "R", G),
                *vital(*"EIR"),
            ],
        ),
        B * 0.2 / ((0.2 + MU) * (G + MU)),
    ),
    "deaths from disease": (
        model(
            SI,
            lambda y: [
                infect(B * y["I"] / (y["S"] + y["I"])),
                Flow("I", "S", G),
                Outflow("I", 0.05),
                *vital("I"),
            ],
        ),
        B / (G + MU + 0.05),
    ),
    "saturating incidence": (
        model(SI, lambda y: [infect(B * y["I"] / (1 + 5 * y["I"])), Flow("I", "S", G)]),
        B / G,
    ),
    "limited treatment": (
        model(SI, lambda y: [infect(B * y["I"]), Flow("I", "S", G + 0.05 / (1 + 10 * y["I"]))]),
        B / (G + 0.05),
    ),
    "relapse": (
        model(
            SI | {"R": 0.0},
            lambda y: [infect(B * y["I"]), Flow("I", "R", G), Flow("R", "I", 0.01), *vital(*"IR")],
        ),
        B / (G + MU - G * 0.01 / (0.01 + MU)),
    ),
    "Erlang stay with deaths": (
        model(SI, lambda y: [infect(B * y["I"]), Flow("I", "S", G, stages=3), *vital("I")]),
        B / MU * (1 - (3 * G / (3 * G + MU)) ** 3),
    ),
    "reservoir": (
        model(
            SI,
            lambda y: [infect(0.1 * y["I"] + 0.5 * y["W"]), Flow("I", "S", 0.25)],
            {"W": 0.0},
            lambda y: {"W": 0.1 * (y["I"] - y["W"])},
        ),
        2.4,
    ),
    "cholera, with the water as a compartment": (
        model(
            SI | {"W": 0.01},
            lambda y: [
                infect(0.5 * y["W"] / (2 + y["W"])),
                Flow("I", "S", G),
                Inflow("W", 0.4 * y["I"]),
                Outflow("W", 0.3),
            ],
        ),
        0.5 / 2 * 0.4 / (0.3 * G),
    ),
    "memory of cases": (
        model(
            SI,
            lambda y: [infect(B * y["I"] / (1 + 4 * y["M"])), Flow("I", "S", G)],
            {"M": 0.0},
            lambda y: {"M": (y["I"] - y["M"]) / 10},
        ),
        B / G,
    ),
    "vectors": (model(HOSTS_AND_VECTORS, lambda y: malaria(y, True)), np.sqrt(ROSS_MACDONALD)),
    "vectors, host to host": (model(HOSTS_AND_VECTORS, lambda y: malaria(y, False)), ROSS_MACDONALD),
    "vectors as a share": (
        model(
            SI,
            lambda y: [infect(0.6 * y["Z"]), Flow("I", "S", 0.05)],
            {"Z": 0.0},
            lambda y: {"Z": 0.12 * y["I"] * (1 - y["Z"]) - 0.2 * y["Z"]},
        ),
        0.6 * 0.12 / (0.05 * 0.2),
    ),
}


@pytest.mark.parametrize("name", TEXTBOOK)
def test_r0_has_its_closed_form_and_rt_is_1_at_the_endemic_state(name):
    built, r0 = TEXTBOOK[name]
    assert vx.reproduction_number(built) == pytest.approx(r0, rel=1e-8)
    assert vx.simulate(built, 1500)["rt"][-1] == pytest.approx(1, abs=1e-6)


def test_a_reservoir_counts_though_only_compartments_are_listed():
    class Listed(type(TEXTBOOK["reservoir"][0])):
        def infected_compartments(self):
            return ["I"]

    assert vx.reproduction_number(Listed()) == pytest.approx(2.4)


PLACES, AGES = 30, 4


class Patches(vx.AbstractModel):
    """Too many infected states for a dense matrix."""

    risk: vx.Scalar = vx.parameter(0.05, low=0, by="place")
    contacts: vx.Scalar = vx.parameter(np.ones((AGES, AGES)))
    travel: vx.Scalar = vx.parameter(np.zeros((PLACES, PLACES)))

    def axes(self):
        return {"place": range(PLACES), "age": range(AGES)}

    def initial(self):
        people = np.ones((PLACES, AGES))
        return {"S": people, "E": 0 * people, "I": 0 * people, "R": 0 * people}

    def flows(self, t, y):
        return [
            infect(self.risk * (y["I"] @ self.contacts.T), target="E"),
            Flow("E", "I", 0.3, stages=2),
            Flow("I", "R", 0.2),
            vx.Move(["E", "I"], "place", matrix=self.travel),
        ]


def by_matrices(risk, contacts, travel):
    travel = travel - np.diag(np.diag(travel))
    mixing = np.diag(travel.sum(axis=1)) - travel.T
    stage, stay = (np.linalg.inv(rate * np.eye(PLACES) + mixing) for rate in (0.6, 0.2))
    return np.abs(np.linalg.eigvals(np.kron(np.diag(risk) @ stay @ (0.36 * stage @ stage), contacts))).max()


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from([0, 1e-5, 0.01, 2]), st.sampled_from([1e-3, 0.5]), st.booleans())
def test_many_places_need_no_matrix(seed, hurry, spread, is_chain):
    random = np.random.default_rng(seed)
    travel = hurry * random.uniform(size=(PLACES, PLACES)) * (np.eye(PLACES, k=1) if is_chain else 1 / PLACES)
    given = {"risk": 0.05 * (1 + spread * random.uniform(size=PLACES)), "travel": travel}
    given["contacts"] = random.uniform(0, 4, (AGES, AGES))
    assert vx.reproduction_number(Patches(**given)) == pytest.approx(by_matrices(**given), rel=1e-5)


def test_r0_of_many_places_has_a_gradient():
    random = np.random.default_rng(0)
    risk, contacts = random.uniform(0.03, 0.06, PLACES), random.uniform(0, 4, (AGES, AGES))
    travel = random.uniform(0, 0.003, (PLACES, PLACES))
    slope = jax.grad(lambda by: vx.reproduction_number(Patches(jnp.asarray(risk), contacts, by * travel)))(
        1.0
    )
    higher, lower = (by_matrices(risk, contacts, by * travel) for by in (1.0001, 0.9999))
    assert slope == pytest.approx((higher - lower) / 0.0002, rel=1e-4)
