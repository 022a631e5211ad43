import pytest

import vaxjax as vx
from vaxjax._results.kinds.optimise import optimise_scenario
from vaxjax._results.record import read_record, write_record

MODEL = """
import vaxjax as vx

class Named(vx.AbstractModel):
{fields}

    def initial(self):
        return {{"S": 1.0, "R": 0.0}}

    def flows(self, t, y):
        return [vx.Flow("S", "R", 0.01, count="deaths")]

    @vx.outcome
    def miss(self):
        return {miss}
"""
BEST = {"day": 0.1, "date": 0.2, "policy": 0.3, "point": 0.4, "cost": 0.5, "harm": 0.6, "feasible": 0.7}


def test_controls_may_have_the_names_of_a_results_own_columns(tmp_path):
    fields = "\n".join(f"    {name}: vx.Scalar = vx.parameter(0.0, low=0, high=1)" for name in BEST)
    miss = " + ".join(f"(self.{name} - {best}) ** 2" for name, best in BEST.items())
    (tmp_path / "named.py").write_text(MODEL.format(fields=fields, miss=f"1 + {miss}"))
    problem = {"minimise": "miss", "trade_off": 2, "controls": {name: {} for name in BEST}}
    scenario = vx.load_scenario(f"{tmp_path / 'named.py'}:Named", {"days": 5, "optimise": problem})
    result = read_record(write_record(optimise_scenario(scenario), tmp_path / "out", {}))
    row = result.tables["policy"].iloc[0]
    assert row["day"] == 0 and result.outcomes["cost"] == pytest.approx(sum(BEST.values()), abs=1e-2)
    assert list(row.index[1:5]) == ["day (control)", "date (control)", "policy (control)", "point"]
    assert row.iloc[1:].tolist() == pytest.approx(list(BEST.values()), abs=1e-3)
    curve = result.data["trade_off"]
    assert curve["cost"][0] == 0 and curve["cost (control)"][-1, 0] == pytest.approx(0.5, abs=0.02)
