"""The public surface, a name a line. A release keeps its output in tests/fixtures."""

import inspect

import qdesn
from qdesn.cli.main import main
from qdesn.config import Config


def _signature(name, function):
    """Each argument, with its place if it may be given without its name."""
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind == each.KEYWORD_ONLY:
            yield f"{name}({each.name}=)"
        elif each.kind == each.POSITIONAL_OR_KEYWORD:
            yield from (f"{name}({each.name}=)", f"{name}({place}: {each.name})")


def _python():
    for name in qdesn.__all__:
        yield name
        value = getattr(qdesn, name)
        if callable(value) and not (inspect.isclass(value) and issubclass(value, Exception)):
            yield from _signature(name, value)
        if inspect.isclass(value) and not hasattr(value, "model_fields"):
            for member, method in inspect.getmembers(value, inspect.isfunction):
                if not member.startswith("_"):
                    yield from _signature(f"{name}.{member}", method)


def _keys(schema, groups, path):
    if "$ref" in schema:
        schema = groups[schema["$ref"].rpartition("/")[2]]
    for name, own in schema.get("properties", {}).items():
        yield f"{path}.{name}"
        yield from _keys(own, groups, f"{path}.{name}")
    inner = [schema.get("items"), schema.get("additionalProperties")]
    for own in [*schema.get("anyOf", ()), *schema.get("oneOf", ()), *inner]:
        if isinstance(own, dict):
            yield from _keys(own, groups, path)


def surface():
    schema = Config.model_json_schema()
    commands = {name: main.get_command(None, name) for name in main.list_commands(None)}
    flags = (f"qdesn {n} {flag}" for n, c in commands.items() for p in c.params for flag in p.opts)
    return {*_python(), *flags, *_keys(schema, schema["$defs"], "config")}


if __name__ == "__main__":
    print(*sorted(surface()), sep="\n")
