import vaxjax as vx


class Outbreak(vx.AbstractModel):
    r0: vx.Scalar = vx.parameter(2.5, low=0)
    distancing: vx.Scalar = vx.parameter(0.0, low=0, high=1)
    population: vx.Scalar = vx.parameter(10_000.0, above=0, schedulable=False)

    def initial(self):
        return {"S": self.population - 20, "I": 20.0, "R": 0.0}

    def flows(self, t, y):
        force = (1 - self.distancing) * self.r0 / 5 * y["I"] / self.population
        return [vx.Flow("S", "I", force, infection=True, count="cases"), vx.Flow("I", "R", 1 / 5)]

    @vx.outcome(unit="people")
    def peak(self, run):
        return run.peak("I")
