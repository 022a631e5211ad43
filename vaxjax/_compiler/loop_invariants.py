"""Lift the work that does not depend on the state out of the time loop.

A model is written as one function of parameters, time and state. Its traced program is cut in three: what
needs only the parameters runs once, what also needs the time runs for all times together, and the solver's
stages run the rest.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax.extend import core

from .repeats import without_repeats

_ONCE, _BY_TIME, _BY_STAGE = range(3)
# Storing the results of these would cost more than repeating them.
_FREE = ("broadcast_in_dim",)


def hoist(function: Callable[[Any, Any], Any], t: Any, y: Any) -> tuple[Callable, Callable]:
    """Split `function(t, y)` into `inputs(t)` and `stage(inputs, y)`, given examples of `t` and `y`."""
    traced, result = jax.make_jaxpr(without_repeats(function), return_shape=True)(t, y)
    program = traced.jaxpr
    time, *state = program.invars
    levels = _levels(program, largest=max(leaf.size for leaf in jax.tree.leaves(y)))
    once, by_time, by_stage = (
        [equation for equation, its in zip(program.eqns, levels, strict=True) if its == level]
        for level in (_ONCE, _BY_TIME, _BY_STAGE)
    )
    staged = _variables(by_stage, program.outvars)
    timed = [variable for variable in [time, *_results(by_time)] if variable in staged]
    later = staged | _variables(by_time, [])
    fixed = [variable for variable in [*program.constvars, *_results(once)] if variable in later]

    def run(equations: list, given: list, values: list, wanted: list) -> list:
        part = core.Jaxpr(
            [], given, wanted, equations, program.effects, program.debug_info.with_unknown_names()
        )
        return jax.core.eval_jaxpr(part, [], *values)  # pyright: ignore[reportAttributeAccessIssue]

    constants = run(once, program.constvars, traced.consts, fixed)

    def inputs(t: Any) -> list:
        return run(by_time, [*fixed, time], [*constants, t], timed)

    def stage(inputs: list, y: Any) -> Any:
        values = [*constants, *inputs, *jax.tree.leaves(y)]
        return jax.tree.structure(result).unflatten(
            run(by_stage, [*fixed, *timed, *state], values, program.outvars)
        )

    return inputs, stage


def _levels(program: core.Jaxpr, largest: int) -> list[int]:
    """When each equation runs. A value by time is stored only if it is no larger than a compartment."""
    level_of: dict[Any, int] = dict.fromkeys(program.invars, _BY_STAGE)
    level_of[program.invars[0]] = _BY_TIME
    levels: list[int] = []
    for equation in program.eqns:
        needs = [level_of.get(variable, _ONCE) for variable in _variables([equation], [])]
        levels.append(_BY_STAGE if equation.effects else max(needs, default=_ONCE))
        level_of.update((variable, levels[-1]) for variable in equation.outvars)
    used_by_stage, used_before = _variables([], program.outvars), set()
    for index, equation in reversed(list(enumerate(program.eqns))):
        results: list[Any] = equation.outvars
        is_bulky = levels[index] == _BY_TIME and any(result.aval.size > largest for result in results)
        can_wait = used_by_stage.intersection(results) and not used_before.intersection(results)
        if can_wait and (is_bulky or equation.primitive.name in _FREE):
            levels[index] = _BY_STAGE
        (used_by_stage if levels[index] == _BY_STAGE else used_before).update(_variables([equation], []))
    return levels


def _variables(equations: list, others: Any) -> set:
    atoms = [*others, *(atom for equation in equations for atom in equation.invars)]
    return {atom for atom in atoms if isinstance(atom, core.Var)}


def _results(equations: list) -> list:
    return [variable for equation in equations for variable in equation.outvars]
