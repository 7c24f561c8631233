"""What a program may rely on in the Python API, the commands and the packaged files, as named facts.

An addition makes new facts and leaves the others alone. An addition that would break a caller, such as
a new required argument, changes the value of a fact. As a script, this prints the facts of whichever
fairfill it can import.
"""

import dataclasses
import inspect
import json
import pkgutil
import tempfile
import tomllib
from pathlib import Path

import click

import fairfill


def python_facts():
    for name in fairfill.__all__:
        public, place = getattr(fairfill, name), f"fairfill.{name}"
        yield place, "class" if inspect.isclass(public) else "function"
        parameters = inspect.signature(public).parameters.values()
        yield f"{place} requires", sorted(it.name for it in parameters if it.default is it.empty)
        for position, it in enumerate(parameters):
            yield f"{place}({it.name})", "required" if it.default is it.empty else repr(it.default)
            if it.kind is not it.KEYWORD_ONLY:
                yield f"{place}({it.name}) position", position
            if it.kind is not it.POSITIONAL_ONLY:
                yield f"{place}({it.name}) by name", True
        if dataclasses.is_dataclass(public):
            yield f"{place} is frozen", public.__dataclass_params__.frozen
            yield from ((f"{place}.{field.name}", "field") for field in dataclasses.fields(public))
        elif inspect.isclass(public):
            yield from ((f"{place} is a {base.__name__}", True) for base in public.__mro__[1:-1])
        for member, value in vars(public).items():
            if not member.startswith("_") and (isinstance(value, property) or inspect.isroutine(value)):
                yield f"{place}.{member}", "property" if isinstance(value, property) else "method"
    yield from (
        (f"fairfill.InvalidProblem.{name}", "field") for name in vars(fairfill.InvalidProblem("", ""))
    )


def command_facts():
    project = tomllib.loads((Path(fairfill.__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    main = pkgutil.resolve_name(project["project"]["scripts"]["fairfill"])
    root = click.Context(main, **main.context_settings)
    found = dict(_of_tree("fairfill", root))
    yield from found.items()
    # One file serves every command, so each must pass over the settings of the others.
    settings = {key for name, key in found.items() if name.endswith(" setting")}
    own = {
        key
        for name, key in found.items()
        if name.startswith("fairfill replay ") and name.endswith(" setting")
    }
    replay = main.get_command(root, "replay")
    for key in sorted(settings - own):
        yield f"the file takes {key}", _takes(replay, f"{key} = 1")
        yield f"the file takes {key} with hyphens", _takes(replay, f"{key.replace('_', '-')} = 1")
    for table in ("kafka", "schema_registry"):
        yield f"the file takes [{table}]", _takes(replay, f"[{table}]\nssl.ca.location = 'ca.pem'")


def _of_tree(place, context):
    yield from _of_command(place, context)
    if isinstance(group := context.command, click.Group):
        for name in group.list_commands(context):
            yield from _of_tree(f"{place} {name}", click.Context(group.get_command(context, name), context))


def _of_command(place, context):
    parameters = context.command.get_params(context)
    arguments = [it for it in parameters if isinstance(it, click.Argument)]
    # An argument is known to its callers by its position alone.
    names = {it: [f"argument {number}"] for number, it in enumerate(arguments, 1)}
    names |= {it: it.opts + it.secondary_opts for it in parameters if it not in names}
    yield f"{place} requires", sorted(max(names[it], key=len) for it in parameters if it.required)
    for parameter in parameters:
        about = parameter.to_info_dict()
        for name in names[parameter]:
            flag = f"{place} {name}"
            yield f"{flag} takes", 0 if about.get("is_flag") else about["nargs"]
            yield f"{flag} default", about["default"]
            if about["multiple"]:
                yield f"{flag} repeats", True
            yield from ((f"{flag} choice {it}", True) for it in about["type"].get("choices", ()))
            if about["type"].get("case_sensitive") is False:
                yield f"{flag} in any case", True
            for bound in ("min", "max"):
                if about["type"].get(bound) is not None:
                    yield f"{flag} {bound}", about["type"][bound]
            if about["envvar"]:
                yield f"{flag} variable", about["envvar"]
                key = about["envvar"].removeprefix("FAIRFILL_").lower()
                if _is_set_by_file(context.command, parameter, key):
                    yield f"{flag} setting", key


def _is_set_by_file(command, parameter, key):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fairfill.toml")
        path.write_text(f"{key} = 1")
        context = command.make_context(command.name, ["--config", str(path)], resilient_parsing=True)
    return context.get_parameter_source(parameter.name) is click.core.ParameterSource.DEFAULT_MAP


def _takes(replay, text):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fairfill.toml")
        path.write_text(text)
        try:
            replay.make_context("replay", ["-", "--config", str(path)])
        except Exception as refusal:  # Releases keep its class in different modules.
            return str(refusal)
    return True


def file_facts():
    """tests/schemas holds what is in the schemas."""
    package = Path(fairfill.__file__).parent
    for path in sorted([*package.glob("schemas/*.avsc"), *package.glob("schemas/*.yaml")]):
        yield f"file schemas/{path.name}", True
    if (recommended := package / "recommended.toml").exists():  # Release 0.1.0 has none.
        for key, value in tomllib.loads(recommended.read_text("utf-8")).items():
            yield f"recommended.toml {key}", value


def facts():
    return json.loads(json.dumps(dict([*python_facts(), *command_facts(), *file_facts()]), default=str))


def breaks(released, current):
    """A line for each fact of the release that no longer holds."""
    for name, was in released.items():
        now = current.get(name, "gone")
        if name.endswith((" min", " max")):
            # A range may widen, or lose its bound.
            holds = now == "gone" or (now <= was if name.endswith("min") else now >= was)
        elif name.endswith(" requires"):
            holds = now != "gone" and set(now) <= set(was)
        else:
            holds = now == was or (was == "required" and now != "gone")
        if not holds:
            yield f"{name}: was {was!r}, is {now!r}"


if __name__ == "__main__":
    print(json.dumps(facts()))
