"""Waning compliance with distancing during a vaccine rollout (Teslya et al., 2022)."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike

from .._model.events import Trigger
from .._model.flows import Flow
from .._model.model import AbstractModel
from .._model.numbers import divide
from .._model.parameter import parameter
from .._model.readouts import outcome, series
from .._solver.solution import Number, Solution
from .._types import Scalar, State, Time
from ._roots import root_between

_LAX, _COMPLIANT, _VACCINATED = ("S", "E", "I", "R"), ("Sc", "Ec", "Ic", "Rc"), ("V", "Sv", "Ev", "Iv", "Rv")
_VARIANTS = {
    "original": {"r0": 2.5, "hospital_fraction": 0.04, "ve_hospitalisation": 0.95},
    "alpha": {"r0": 3.75, "hospital_fraction": 0.056, "ve_hospitalisation": 0.85},
    "delta": {"r0": 4.92, "hospital_fraction": 0.1036, "ve_hospitalisation": 0.85},
}
# The authors found these by a grid search, so they are constants and follow no other parameter.
_CONTACT_RATE = 15 * 11740 / 19999
_AFTER_DOSE = 13.47 / _CONTACT_RATE
# Each gives `compliance_loss_slope` and `vaccinated_contact_ratio`.
_INTERVENTIONS = {
    "none": (0.3, _AFTER_DOSE),
    "unvaccinated": (0.15, _AFTER_DOSE),
    "vaccinated": (0.3, 1.0),
    "both": (0.15, 1.0),
    "unvaccinated_text": (0.0, _AFTER_DOSE),
    "both_text": (0.0, 1.0),
}


def _by_variant(name: str, **declaration: Any) -> Any:
    return parameter(lambda model: _VARIANTS[model.variant][name], low=0, **declaration)


def _initial_share(default: Any, doc: str) -> Any:
    return parameter(default, low=0, high=1, schedulable=False, doc=doc)


def _excess(total: str) -> Any:
    def share(self: Any, run: Solution, baseline: Solution) -> Number:
        return divide(run.final(total), baseline.final(total), jnp.nan) - 1

    share.__doc__ = f"Relative rise in {total} over a run with no vaccine and no lockdown."
    return outcome(share, ratio=True, versus="baseline", undefined=f"the baseline has no {total}")


def _total(y: State, *names: str) -> Any:
    return sum((y[name] for name in names[1:]), y[names[0]])


class Compliance(AbstractModel):
    """When does a rollout cause more infections than it prevents, because people drop distancing?

    Teslya et al. (2022), "The importance of sustained compliance with physical distancing during COVID-19
    vaccination rollout", doi:10.1038/s43856-022-00207-3. Where the text and the authors' program differ, the
    defaults are the program's, which made the figures. The smooth and trigger lockdowns are extensions.
    """

    model_id: ClassVar[str] = "compliance"
    step_days: ClassVar[float] = 0.25
    _rt_ignores_reactions: ClassVar[bool] = True

    variant: str = parameter("original", choices=tuple(_VARIANTS), doc="Picks `r0` and the hospital risks.")
    intervention: str = parameter(
        "none",
        choices=tuple(_INTERVENTIONS),
        doc="Whose behaviour is targeted. Picks `compliance_loss_slope` and `vaccinated_contact_ratio`.",
    )
    r0: Scalar = _by_variant("r0", doc="Reproduction number at pre-pandemic contacts. 2.5, 3.75 or 4.92.")
    prepandemic_contact_rate: Scalar = parameter(
        14.9, above=0, unit="1/day", doc="Contacts that `r0` assumes."
    )
    transmission_probability: Scalar = parameter(
        lambda model: model.r0 / (model.infectious_days * model.prepandemic_contact_rate),
        low=0,
        unit="1/contact",
        doc="Transmission per contact (epsilon). Follows `r0`, and replaces it if set.",
    )
    latent_days: Scalar = parameter(4.0, above=0, unit="day", doc="Mean latent period (1/alpha).")
    infectious_days: Scalar = parameter(7.0, above=0, unit="day", doc="Mean infectious period (1/gamma).")
    contact_rate: Scalar = parameter(
        _CONTACT_RATE, low=0, unit="1/day", doc="Contacts of a non-compliant, unvaccinated person (c)."
    )
    compliant_contact_ratio: Scalar = parameter(19 / 59, low=0, doc="Relative contacts if compliant (r1).")
    vaccinated_contact_ratio: Scalar = parameter(
        lambda model: _INTERVENTIONS[model.intervention][1],
        low=0,
        doc="Relative contacts once vaccinated (r2). 1.53 with no intervention.",
    )
    compliance_gain: Scalar = parameter(
        4e-5, low=0, unit="1/person", doc="Rate of becoming compliant, per new case a day (delta)."
    )
    compliance_days: Scalar = parameter(
        30.0, above=0, unit="day", doc="How long compliance lasts with nobody vaccinated (1/mu0)."
    )
    compliance_loss_slope: Scalar = parameter(
        lambda model: _INTERVENTIONS[model.intervention][0],
        low=0,
        unit="1/day",
        doc="Further loss of compliance at full coverage (mu1). 0.3 with no intervention.",
    )
    vaccination_rate: Scalar = parameter(0.0053, low=0, unit="1/day", doc="Per unvaccinated person (v).")
    ve_infection: Scalar = parameter(0.6, low=0, high=1, doc="Share of doses that protect fully (omega).")
    population: Scalar = parameter(
        1.7e7, above=0, unit="people", schedulable=False, doc="Compliance answers to cases, so size matters."
    )
    initial_infected: Scalar = _initial_share(
        112435 / 1.7e7, "Share infectious on day 0, without the exposed."
    )
    initial_exposed: Scalar = _initial_share(
        lambda model: model.initial_infected * model.latent_days / model.infectious_days,
        "Share exposed on day 0. Follows `initial_infected` and the two periods.",
    )
    initial_immune: Scalar = _initial_share(0.08, "Share immune on day 0.")
    initial_compliant: Scalar = _initial_share(0.65, "Share compliant on day 0.")
    lockdown: str = parameter(
        "off",
        choices=("off", "switch", "smooth", "trigger"),
        doc="A lockdown above a threshold. Gradients need `smooth`, or `trigger` with its release.",
    )
    lockdown_threshold: Scalar = parameter(
        500.0, above=0, unit="people", doc="Infectious people at which the lockdown starts and ends."
    )
    lockdown_contact_rate: Scalar = parameter(
        3.0, low=0, unit="1/day", doc="Everyone's contacts in lockdown."
    )
    lockdown_width: Scalar = parameter(0.02, above=0, doc="Width of the smooth switch, in log prevalence.")
    hospital_fraction: Scalar = _by_variant(
        "hospital_fraction", high=1, doc="Share of cases admitted (p). 0.04, 0.056 or 0.1036."
    )
    ve_hospitalisation: Scalar = _by_variant(
        "ve_hospitalisation",
        high=1,
        doc="Efficacy against admission if infected after a dose (q). 0.95 or 0.85.",
    )
    lockdown_release: Scalar = parameter(
        lambda model: model.lockdown_threshold / 2,
        above=0,
        unit="people",
        doc="Infectious people at which a `trigger` lockdown ends. Half of `lockdown_threshold`.",
    )

    def initial(self) -> dict[str, ArrayLike]:
        others = self.initial_exposed, self.initial_infected, self.initial_immune
        people = [self.population * share for share in (1 - sum(others), *others)]
        return {
            **{name: (1 - self.initial_compliant) * count for name, count in zip(_LAX, people, strict=True)},
            **{name: self.initial_compliant * count for name, count in zip(_COMPLIANT, people, strict=True)},
            **dict.fromkeys(_VACCINATED, 0.0),
        }

    def flows(self, t: Time, y: State) -> list[Flow]:
        lax, compliant, vaccinated = self._forces(y)
        onset, recovery, dosing = 1 / self.latent_days, 1 / self.infectious_days, self.vaccination_rate
        gain = self.compliance_gain * onset * _total(y, "E", "Ec", "Ev")
        loss = 1 / self.compliance_days + self.compliance_loss_slope * self.coverage(t, y)
        flows = [
            Flow("S", "E", lax, infection=True),
            Flow("Sc", "Ec", compliant, infection=True),
            Flow("Sv", "Ev", vaccinated, infection=True, count="infections_vaccinated"),
        ]
        for exposed, infectious, recovered in (_LAX[1:], _COMPLIANT[1:], _VACCINATED[2:]):
            flows += [Flow(exposed, infectious, onset), Flow(infectious, recovered, recovery)]
        for careless, careful in zip(_LAX, _COMPLIANT, strict=True):
            flows += [Flow(careless, careful, gain), Flow(careful, careless, loss)]
        for susceptible, *infected in (_LAX, _COMPLIANT):
            flows += [
                Flow(susceptible, "V", self.ve_infection * dosing),
                Flow(susceptible, "Sv", (1 - self.ve_infection) * dosing),
                *(Flow(name, dosed, dosing) for name, dosed in zip(infected, _VACCINATED[2:], strict=True)),
            ]
        return flows

    def events(self) -> list[Trigger]:
        def infectious(t: Time, y: State) -> Number:
            return _total(y, "I", "Ic", "Iv")

        trigger = Trigger("lockdown", infectious, on=self.lockdown_threshold, off=self.lockdown_release)
        return [trigger] if self.lockdown == "trigger" else []

    def auxiliary(self) -> dict[str, float]:
        """`Eb` is the part of `Ev` that was infected after its dose."""
        return {"lockdown_days": 0.0, "Eb": 0.0, "admitted": 0.0}

    def derivatives(self, t: Time, y: State) -> dict[str, ArrayLike]:
        at_risk = _total(y, "E", "Ec", "Ev") - self.ve_hospitalisation * y["Eb"]
        return {
            "lockdown_days": self._lockdown_level(y),
            "Eb": self._forces(y)[2] * y["Sv"] - y["Eb"] / self.latent_days,
            "admitted": self.hospital_fraction / self.latent_days * at_risk,
        }

    def infected_compartments(self) -> list[str]:
        return ["E", "I", "Ec", "Ic", "Ev", "Iv"]

    def counterfactuals(self) -> dict[str, "Compliance"]:
        return {"baseline": self.replace(vaccination_rate=0.0, lockdown="off")}

    def discontinuity(self) -> str | None:
        if self.lockdown != "switch":
            return None
        return 'the lockdown switches at a threshold. Use `lockdown="smooth"`, which is differentiable.'

    def default_days(self) -> int:
        return 200

    def default_priors(self) -> dict[str, str]:
        return {"r0": "lognormal(1.1, 0.4)", "initial_infected": "loguniform(1e-5, 0.05)"}

    @series(unit="per 100,000", final=True)
    def prevalence(self, t: Time, y: State) -> Number:
        """People exposed or infectious."""
        return 1e5 / self.population * _total(y, *self.infected_compartments())

    @series(final=True)
    def coverage(self, t: Time, y: State) -> Number:
        """Share vaccinated."""
        return _total(y, *_VACCINATED) * (1 / self.population)

    @series(final=True)
    def compliant_share(self, t: Time, y: State) -> Number:
        """Share who keep to distancing."""
        return _total(y, *_COMPLIANT) / self.population

    @series(final=True)
    def attack_rate(self, t: Time, y: State) -> Number:
        """Share infected since the start."""
        return y["infections"] / self.population

    @series(unit="people", cumulative=True)
    def hospitalisations(self, t: Time, y: State) -> Number:
        """Admissions to hospital."""
        return y["admitted"]

    excess_infections = _excess("infections")
    excess_hospitalisations = _excess("hospitalisations")

    @outcome(
        ratio=True,
        versus="baseline",
        undefined="excess infections keep one sign at every efficacy from 0 to 1",
    )
    def break_even_ve(self, run: Solution, baseline: Solution) -> Number:
        """The efficacy at which there are no excess infections. Above it the rollout helps."""

        def log_ratio(efficacy: Number) -> Number:
            infections = run.rerun(self.replace(ve_infection=efficacy)).final("infections")
            return jnp.log(divide(infections, baseline.final("infections"), 1.0) + 1e-300)

        return root_between(log_ratio, 0.0, 1.0, is_smooth=self.discontinuity() is None)

    @outcome(unit="day")
    def lockdown_days(self, run: Solution) -> Number:
        """Time spent in lockdown."""
        return run.final("lockdown_days") - run.first_states["lockdown_days"]

    @outcome(undefined="nobody has any contacts")
    def initial_rt(self) -> Number:
        """Rt on day 0 by the paper's equation 7, which leaves out doses, lockdown and new compliance."""
        ratio, compliant = self.compliant_contact_ratio, self.initial_compliant
        loss = 1 / self.compliance_days
        still_compliant = 1 / ((1 + loss * self.latent_days) * (1 + loss * self.infectious_days))
        by_group = 1 - compliant + compliant * ratio * (1 - still_compliant * (1 - ratio))
        susceptible = 1 - self.initial_exposed - self.initial_infected - self.initial_immune
        unchecked = self.transmission_probability * self.contact_rate * self.infectious_days
        return unchecked * susceptible * divide(by_group, 1 - compliant + compliant * ratio, jnp.nan)

    def _lockdown_level(self, y: State) -> ArrayLike:
        infectious = _total(y, "I", "Ic", "Iv")
        if self.lockdown == "trigger":
            return y["lockdown"]
        if self.lockdown == "smooth":
            excess = jnp.log(jnp.maximum(infectious, 1e-12) / self.lockdown_threshold)
            return jax.nn.sigmoid(excess / self.lockdown_width)
        return jnp.heaviside(infectious - self.lockdown_threshold, 0.5) if self.lockdown == "switch" else 0.0

    def _forces(self, y: State) -> list[Number]:
        """The force of infection on the non-compliant, the compliant and the vaccinated."""
        fewer, more = self.compliant_contact_ratio, self.vaccinated_contact_ratio
        met = _total(y, *_LAX) + fewer * _total(y, *_COMPLIANT) + more * _total(y, *_VACCINATED)
        infectious_share = divide(y["I"] + fewer * y["Ic"] + more * y["Iv"], met)
        force = self.transmission_probability * self.contact_rate * infectious_share
        forces = [force, fewer * force, more * force]
        if self.lockdown == "off":
            return forces
        level, per_case = self._lockdown_level(y), self.transmission_probability / self.population
        locked = per_case * self.lockdown_contact_rate * _total(y, "I", "Ic", "Iv")
        return [(1 - level) * force + level * locked for force in forces]
