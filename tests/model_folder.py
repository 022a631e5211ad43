"""A model file with siblings and tables, each read in another way. Its rate is the product of them all."""

import numpy as np

FILES = {
    "model.py": """
from pathlib import Path
import numpy as np
import vaxjax as vx
import helper
from parts import inner

HERE = Path(__file__).parent
BESIDE = np.loadtxt(HERE / "beside.txt")
WORKING = np.loadtxt("working.txt")
ABOVE = np.loadtxt(Path("..") / "above.txt")


class Model(vx.AbstractModel):
    scale: vx.Scalar = vx.parameter(1.0)

    def initial(self):
        return {"A": 1.0, "B": 0.0}

    def flows(self, t, y):
        return [vx.Flow("A", "B", 0.1)]

    @vx.outcome
    def rate(self):
        from late import factor

        name = "b"
        lazy = np.loadtxt(HERE / "tables" / "a.txt") * np.loadtxt(f"tables/{name}.txt") * factor()
        return self.scale * BESIDE * WORKING * ABOVE * helper.Helper().value() * inner.VALUE * lazy
""",
    "helper.py": "class Helper:\n    def value(self):\n        return 1.0\n",
    "late.py": "import functools\n@functools.cache\ndef factor():\n    return 1.0\n",
    "parts/__init__.py": "",
    "parts/inner.py": "from .deep import VALUE\n",
    "parts/deep.py": "VALUE = 1.0\n",
    **dict.fromkeys(("beside.txt", "working.txt", "../above.txt", "tables/a.txt", "tables/b.txt"), "1.0"),
}
FACTORS = [name for name, text in FILES.items() if "1.0" in text and name != "model.py"]


def write(folder):
    for name, text in FILES.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    (folder / "unrelated.txt").write_text("not the model's")
    return folder


def double(folder, name):
    (folder / name).write_text(FILES[name].replace("1.0", "2.0"))


def rates(found):
    return np.asarray(found["rate"]).tolist()
