"""The Ross-Macdonald model of malaria, with a latent period in mosquitoes. The numbers are invented."""

import vaxjax as vx

PEOPLE = 10_000


class Malaria(vx.AbstractModel):
    mosquitoes: vx.Scalar = vx.parameter(2.0, above=0, schedulable=False, doc="Mosquitoes for each person.")
    biting_rate: vx.Scalar = vx.parameter(0.25, low=0, unit="1/day", doc="Bites by one mosquito.")
    to_human: vx.Scalar = vx.parameter(0.2, low=0, high=1, doc="Chance that a bite infects a person.")
    to_mosquito: vx.Scalar = vx.parameter(0.3, low=0, high=1, doc="Chance that a bite infects a mosquito.")
    infectious_days: vx.Scalar = vx.parameter(100.0, above=0, unit="day", doc="In people.")
    latent_days: vx.Scalar = vx.parameter(10.0, above=0, unit="day", doc="In mosquitoes.")
    mosquito_days: vx.Scalar = vx.parameter(10.0, above=0, unit="day", doc="Their mean life.")

    def initial(self):
        return {"S": PEOPLE - 10, "I": 10, "Sm": self.mosquitoes * PEOPLE, "Em": 0, "Im": 0}

    def flows(self, t, y):
        return [
            # Marking only this flow makes R0 count from person to person, as Macdonald's does.
            vx.Flow("S", "I", self.biting_rate * self.to_human * y["Im"] / PEOPLE, infection=True),
            vx.Flow("I", "S", 1 / self.infectious_days),
            vx.Flow("Sm", "Em", self.biting_rate * self.to_mosquito * y["I"] / PEOPLE),
            vx.Flow("Em", "Im", 1 / self.latent_days, stages=4),
            vx.Inflow("Sm", self.mosquitoes * PEOPLE / self.mosquito_days),
            vx.Outflow(["Sm", "Em", "Im"], 1 / self.mosquito_days),
        ]

    @vx.series(final=True)
    def prevalence(self, t, y):
        """Share of people infected."""
        return y["I"] / PEOPLE
