"""The public interface as plain data, and what a later one has broken of it."""

import inspect

import click
import numpy as np
from release.jobs import STARTED, ball, hrtf, mixed_sweep

import bnm_bempp as bnm
from bnm_bempp.cli import main

_PROTOCOLS = ("__len__", "__getitem__", "__iter__", "__int__", "__enter__")
_REQUIRED = "(required)"


def _parameters(function):
    return [
        [own.name, own.kind.name, _REQUIRED if own.default is own.empty else repr(own.default)]
        for own in inspect.signature(function).parameters.values()
    ]


def _members(thing):
    """Of a class or an instance: the parameters of each method, and None for each attribute."""
    kind = thing if isinstance(thing, type) else type(thing)
    names = {*dir(thing), *getattr(kind, "__dataclass_fields__", ())}
    found = {}
    for name in sorted(names):
        if name in _PROTOCOLS:
            found[name] = None
        elif not name.startswith("_") and not hasattr(int, name) and not hasattr(Exception, name):
            member = getattr(kind, name, None)
            own = inspect.isfunction(member) and member.__module__.startswith("bnm_bempp")
            found[name] = _parameters(member) if own else None
    return found


def _returned():
    """An instance of each class that is handed to the user and has no public name."""
    import bempp_cl.api as api

    points, cells = ball()
    space = api.function_space(bnm.Mesh(points, cells).to_bempp(), "P", 1)
    operator = api.operators.boundary.laplace.single_layer(space, space, space)
    ones = api.GridFunction(space, coefficients=np.ones(space.global_dof_count))
    return {
        "Sweep": mixed_sweep(STARTED[:1], None, options={"accuracy": None}),
        "Hrtf": hrtf(STARTED[:1], None, accuracy=None),
        "Factors": bnm.factor(operator),
        "Info": bnm.lstsq(operator, ones)[1],
        "Fault": bnm.Mesh(points, cells[1:]).faults[0],
    }


def python_interface():
    """For each dotted name, its parameters as [name, kind, default], or None if it is not to be called."""
    named = {name: getattr(bnm, name) for name in bnm.__all__}
    named |= {f"shapes.{name}": getattr(bnm.shapes, name) for name in bnm.shapes.__all__}
    # Only the package makes a Solution, and an error takes what its base class takes.
    uncalled = ("shapes", "Solution", "BnmError", "BnmWarning")
    found = {name: None if name in uncalled else _parameters(thing) for name, thing in named.items()}
    owners = {name: thing for name, thing in named.items() if isinstance(thing, type)} | _returned()
    for owner, thing in owners.items():
        found |= {f"{owner}.{name}": parameters for name, parameters in _members(thing).items()}
    return found


def command_interface():
    """For each command, and each spelling of its flags and arguments, how it is parsed."""
    context, found = click.Context(main.bnm), {}
    commands = {
        f"bnm {name}": main.bnm.get_command(context, name) for name in main.bnm.list_commands(context)
    }
    for title, command in ({"bnm": main.bnm} | commands).items():
        arguments = [own for own in command.params if isinstance(own, click.Argument)]
        for own in command.params:
            stated = own.to_info_dict()
            default = stated["default"]
            spellings = (
                [f"argument {arguments.index(own)}"] if own in arguments else own.opts + own.secondary_opts
            )
            for spelling in spellings:
                found[f"{title} {spelling}"] = {
                    "type": stated["type"]["param_type"],
                    "choices": list(stated["type"].get("choices", ())),
                    "default": default if default and isinstance(default, str | int | float) else None,
                    "switch": bool(stated.get("is_flag")),
                    "bare": stated.get("flag_value") == "",  # It may be given without its value.
                    **{key: stated[key] for key in ("required", "multiple", "nargs")},
                }
    return found


def broken_calls(old, new):
    """The ways in which a call that fitted the parameters `old` fails or differs with `new`."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR_"):
            if kind not in [own[1] for own in new]:
                yield f"no longer takes *{name}"
        elif name not in now:
            yield f"lost {name}"
        else:
            new_place, new_kind, new_default = now[name]
            if new_kind not in (kind, "POSITIONAL_OR_KEYWORD") or (
                kind != "KEYWORD_ONLY" and place != new_place
            ):
                yield f"moved {name}"
            if default not in (_REQUIRED, new_default):
                yield f"changed the default of {name}"
    for name, kind, default in new:
        if default == _REQUIRED and not kind.startswith("VAR_") and name not in [own[0] for own in old]:
            yield f"now needs {name}"
