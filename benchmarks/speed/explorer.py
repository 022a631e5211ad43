"""The explorer's delay in real Chromium, from a slider's change to the last plot's repainting."""

import argparse
import sys

import numpy as np
import psutil

from ._browser import chromium, explorer, find_chromium

GOALS_MS = {"vaccine_pass": 100, "two_strain": 250}
# The slider goes up and down about where it starts, and never to the same place twice running.
MEASURE = """async (slider, [changes, pause]) => {
  const [start, step] = [Number(slider.value), Number(slider.step)];
  const plots = Object.values(Bokeh.index).filter((view) => view.repainted);
  if (plots.length !== document.querySelectorAll("#charts figure").length) throw new Error("No plots.");
  const found = [];
  for (let change = 0; change < changes; change++) {
    await new Promise((go) => setTimeout(go, pause));
    performance.clearResourceTimings();
    const painted = plots.map((view) => new Promise((done, fail) => {
      view.repainted.connect(() => done());
      setTimeout(fail, 60000, new Error("A plot was not repainted. Choose a slider that moves them all."));
    }));
    slider.value = start + step * ((change * 7) % 15 - 7);
    const began = performance.now();
    slider.dispatchEvent(new Event("input"));
    await Promise.all(painted);
    await new Promise((go) => setTimeout(go));
    const [answer] = performance.getEntriesByType("resource").filter((it) => it.startTime >= began);
    if (!answer) throw new Error("The plots were repainted before the answer came.");
    found.push([performance.now() - began, answer.duration]);
  }
  return found;
}"""


def cpu_ms() -> np.ndarray:
    """What the explorer has used so far, and what the browser has. Other work hardly changes these."""
    used = np.zeros(2)
    for process in psutil.Process().children(recursive=True):
        used[int("explore" not in process.cmdline())] += 1000 * sum(process.cpu_times()[:2])
    return used


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=list(GOALS_MS))
    parser.add_argument("--slider", default="r0")
    parser.add_argument("--changes", type=int, default=30)
    options, missed = parser.parse_args(), False
    if find_chromium() is None:
        sys.exit("This needs Chromium on the PATH.")
    columns = "median", "90%", "goal", "waiting", "server CPU", "browser CPU"
    print(f"{'Milliseconds a change':30}", *(f"{it:>11}" for it in columns))
    for scenario in options.scenarios:
        with explorer(scenario) as address, chromium() as browser:
            page = browser.new_page(viewport={"width": 1440, "height": 900})
            page.goto(address)
            page.wait_for_selector("body[aria-busy=false]")
            page.wait_for_timeout(5000)
            slider = page.get_by_role("slider", name=options.slider, exact=True)
            # In a pause the page completes its answer, so that the next change starts from rest.
            for conduct, pause in (("dragging", 20), ("after a pause", 1000)):
                before, goal = cpu_ms(), GOALS_MS.get(scenario, np.inf)
                whole, waiting = np.array(slider.evaluate(MEASURE, [options.changes, pause])).T
                used = (cpu_ms() - before) / options.changes
                figures = np.median(whole), np.quantile(whole, 0.9), goal, np.median(waiting), *used
                print(f"{f'{scenario}, {conduct}':30}", *(f"{it:11.0f}" for it in figures), flush=True)
                missed |= figures[0] >= goal
    sys.exit("A goal was missed." if missed else 0)


if __name__ == "__main__":
    main()
