"""The public interface is exactly what public_surface.txt lists.

A line that goes or changes breaks users, and one that is added must be kept from then on. For an
addition that is meant: python -m tests.test_public_surface > tests/public_surface.txt
"""

import ast
import dataclasses
import difflib
import importlib
import inspect
import textwrap
import typing
from pathlib import Path

import msgspec
import pytest
import typer

import streamfilt as sf
from streamfilt import fitting
from streamfilt.cli.app import app
from streamfilt.engine.emit.counts import Summary
from streamfilt.filters import KINDS
from streamfilt.filters.frames import Table
from tests.engine.driving import events_of

pytestmark = pytest.mark.xdist_group("filters")  # it needs the kernels that those compile

LISTING = Path(__file__).with_name("public_surface.txt")
MODULES = [
    "streamfilt",
    "streamfilt.models",
    "streamfilt.fitting",
    "streamfilt.view",
    "streamfilt.adapters.river",
    "streamfilt.adapters.spark",
    "streamfilt_connectors",
]


def is_ours(thing):
    return thing.__module__.startswith("streamfilt")


def is_public(name):
    protocols = ("__aiter__", "__aenter__", "__enter__", "__getitem__", "__iter__", "__len__")
    hooks = ("column_batches", "watch_run")  # between streamfilt's own parts
    return name in protocols or not (name.startswith("_") or name in hooks)


def signature(function):
    """Without annotations, which each version of Python prints in its own way. Keywords that a
    TypedDict declares are spelt out."""
    parameters, keywords = [], ""
    for parameter in inspect.signature(function).parameters.values():
        if typing.get_origin(parameter.annotation) is typing.Unpack:
            (declared,) = typing.get_args(parameter.annotation)
            keywords = f" with {', '.join(sorted(declared.__annotations__))}"
        if parameter.name != "self":
            parameters.append(parameter.replace(annotation=parameter.empty))
    return f"{inspect.Signature(parameters)}{keywords}"


def fields(cls):
    """Of a Struct or a dataclass, in order."""
    if dataclasses.is_dataclass(cls):
        return [field.name for field in dataclasses.fields(cls) if is_public(field.name)]
    return list(getattr(cls, "__struct_fields__", ()))


def constructor(cls):
    if issubclass(cls, msgspec.Struct):
        names, defaults = fields(cls), cls.__struct_defaults__
        needed = len(names) - len(defaults)
        given = (f"{name}={value!r}" for name, value in zip(names[needed:], defaults, strict=True))
        return f"({', '.join([*names[:needed], *given])})"
    return signature(cls.__init__) if inspect.isfunction(cls.__init__) else ""


def assigned(cls):
    """The attributes that a class's methods set, which `vars` does not show."""
    tree = ast.parse(textwrap.dedent(inspect.getsource(cls)))
    return {
        node.attr
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Store)
        and ast.unparse(node.value) == "self"
    }


def members(label, cls):
    names = set(fields(cls))
    for base in filter(is_ours, cls.__mro__):
        names |= {*vars(base), *assigned(base)}
    attributes = []
    for name in sorted(filter(is_public, names)):
        if inspect.isroutine(member := getattr(cls, name, None)):
            prefix = "async " if inspect.iscoroutinefunction(member) else ""
            yield f"{prefix}{label}.{name}{signature(member)}"
        else:
            attributes.append(name)
    if attributes:
        yield f"{label} has {', '.join(attributes)}"


def exports(module):
    for name in sorted(module.__all__):
        thing, label = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.isclass(thing):
            yield f"class {label}{constructor(thing)}"
            yield from members(label, thing)
        else:
            yield label if inspect.ismodule(thing) else f"{label}{signature(thing)}"


def results():
    """What users are handed, though they cannot import its class."""
    for kind in sorted(KINDS):
        model = sf.build({"kind": kind})
        yield f"a step of {kind} has {', '.join(sorted(model.update_many([])))}"
        yield f"a smoothed step of {kind} has {', '.join(sorted(model.smooth([])))}"
    returned = [inspect.signature(getattr(fitting, n)).return_annotation for n in fitting.__all__]
    for cls in sorted([Summary, Table, *returned], key=lambda cls: cls.__name__):
        yield from members(cls.__name__, cls)


def events():
    """The fields of each type of event, on a stream that has them all."""
    ys = [1.0, 1.2, 0.9] * 20 + [5.0, 5.1, 4.9]
    stream = [*map(sf.Record, ys), sf.Gap("it dropped"), sf.Rejected("line 9", "bad", "x")]
    found = {event["type"]: event for event in events_of(stream, refit_every=30, transform="log")}
    for kind, event in sorted(found.items()):
        yield f"a {kind} event of changepoint has {', '.join(sorted(event))}"


def flags(label, command, function):
    """Types and defaults are read from the function, as typer's own record of them varies."""
    declared, lines = inspect.signature(function).parameters, []
    for parameter in command.params:
        own, names = declared[parameter.name], [*parameter.opts, *parameter.secondary_opts]
        kind = inspect.formatannotation(typing.get_args(own.annotation)[0])
        default = "" if own.default is own.empty else f" = {own.default}"
        lines.append(f"{label} {' / '.join(names)}: {kind}{default}")
    return sorted(lines)


def commands():
    group = typer.main.get_command(app)
    yield flags("streamfilt", group, app.registered_callback.callback)
    for function in (each.callback for each in app.registered_commands):
        name = function.__name__
        yield flags(f"streamfilt {name}", group.commands[name], function)


def surface():
    parts = [exports(importlib.import_module(name)) for name in MODULES]
    parts += [results(), events(), *commands()]
    return "\n\n".join("\n".join(part) for part in parts)


def test_the_surface_is_the_one_listed():
    listed, found = LISTING.read_text().splitlines(), surface().splitlines()
    assert found == listed, "\n".join(difflib.unified_diff(listed, found, n=0, lineterm=""))


@pytest.mark.parametrize("package", [sf, fitting])
def test_a_lazy_package_lists_its_names_and_has_no_others(package):
    assert dir(package) == sorted(package.__all__)
    assert not hasattr(package, "absent")


def test_no_other_module_declares_public_names():
    root = Path(__file__).parents[1]
    declaring = {
        ".".join(file.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__")
        for package in (root / "streamfilt", root / "connectors" / "streamfilt_connectors")
        for file in package.rglob("*.py")
        if "\n__all__ = " in file.read_text(encoding="utf-8")
    }
    assert declaring == {*MODULES, "streamfilt.filters.models"}  # streamfilt.models passes it on


if __name__ == "__main__":
    print(surface())
