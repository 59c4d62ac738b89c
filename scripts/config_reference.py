"""Print docs/config.md from the config's schema: `make docs`."""

import json
from typing import Any

from qdesn.config import Config
from qdesn.forecasting.settings import FeaturesAndReadout
from qdesn.sources.formats import TableFormat
from qdesn.sources.services import DateRange, Location
from qdesn.sources.settings import FlowSource, PriceColumns

Schema = dict[str, Any]

INTRODUCTION = """\
# Config reference

<!-- Generated from the settings classes by `make docs`. Edit their docstrings, not this page. -->

A config is a YAML file that replaces the examples in `config/config.yaml`. It is checked before any
job runs, and an unknown key is an error. A relative path is looked up in the working directory,
then beside the config. A case's name becomes a folder, so it holds letters, digits, `_`, `-` and
`.` only. `qdesn init DIR` writes a commented start.
"""
# Groups that are no key's type, and so absent from the config's schema.
_BASES = (FeaturesAndReadout, FlowSource, PriceColumns, TableFormat, DateRange, Location)
# Groups whose keys others have too, each before those that it contains.
_SHARED = (
    *("EnsembleSource", "FlowSource", "PriceColumns", "TableFormat"),
    *("FeaturesAndReadout", "Readout", "RiverCell", "Location", "DateRange"),
)
_WORDS = {"string": "text", "boolean": "true or false", "object": "mapping"}


def type_text(schema: Schema, linked: list[str], groups: Schema) -> str:
    """A type in words. The groups that it links to are added to `linked`."""
    if "$ref" in schema:
        name = schema["$ref"].rpartition("/")[2]
        if "properties" not in groups[name]:
            return "any"
        if name not in linked:
            linked.append(name)
        return f"[{name}](#{name.lower()})"
    if options := schema.get("anyOf") or schema.get("oneOf"):
        texts = [type_text(each, linked, groups) for each in options if each.get("type") != "null"]
        return " or ".join(dict.fromkeys(texts))
    if "enum" in schema or "const" in schema:
        return ", ".join(f"`{value}`" for value in schema.get("enum") or [schema["const"]])
    if schema.get("type") == "array":
        item = schema.get("items") or schema["prefixItems"][0]
        return (
            f"{'pair' if 'prefixItems' in schema else 'list'} of {type_text(item, linked, groups)}"
        )
    if isinstance(schema.get("additionalProperties"), dict):
        return f"names to {type_text(schema['additionalProperties'], linked, groups)}"
    kind = schema.get("format") or schema.get("type", "any")
    return _WORDS.get(kind, kind)


def default_text(name: str, group: Schema) -> str:
    """A key's default; nothing where it is a group, or where the meaning explains it."""
    if name in group.get("required", ()):
        return "required"
    default = group["properties"][name].get("default")
    if isinstance(default, dict):
        default = default.get("kind")
    if default in (None, []) or (isinstance(default, list) and isinstance(default[0], dict)):
        return ""
    return f"`{json.dumps(default).replace(chr(34), '')}`"


def own_keys(name: str, groups: Schema) -> tuple[Schema, list[str]]:
    """A group's keys apart from those described in shared groups, and the names of these."""
    keys = groups[name]["properties"]
    own = dict(keys)
    shared = []
    for other in _SHARED[_SHARED.index(name) + 1 :] if name in _SHARED else _SHARED:
        theirs = groups[other]["properties"]
        same = [key for key in theirs if own.get(key) == theirs[key]]
        if theirs.keys() <= keys.keys() and len(same) > 1:
            own = {key: field for key, field in own.items() if key not in same}
            shared.append(other)
    return own, shared


def reference() -> str:
    """The page: a table for each group of keys, in the order in which they are first named."""
    schema = Config.model_json_schema()
    bases = {base.__name__: base.model_json_schema() for base in _BASES}
    groups = {"Config": schema, **bases, **schema["$defs"]}
    linked = ["Config"]
    lines = [INTRODUCTION]
    for name in linked:
        group = groups[name]
        own, shared = own_keys(name, groups)
        links = " and ".join(type_text({"$ref": other}, linked, groups) for other in shared)
        also = f" Also takes the keys of {links}." if links else ""
        lines += [f"## {name}\n", f"{group['description']}{also}\n"]
        if own:
            lines += ["| key | value | default | meaning |", "|---|---|---|---|"]
        for key, field in own.items():
            meaning = " ".join(field["description"].split()).replace("|", r"\|")
            value = type_text(field, linked, groups)
            lines.append(f"| `{key}` | {value} | {default_text(key, group)} | {meaning} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    print(reference(), end="")
