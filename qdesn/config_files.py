"""Faults in a config file that Snakemake would pass over, or report without their place."""

from pathlib import Path

import yaml

from qdesn.errors import QdesnError


def check_yaml(path: Path) -> None:
    """Refuse a file that is not YAML, holds no keys, or repeats a key."""
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    try:
        root = yaml.compose(path.read_bytes(), loader)
        yaml.load(path.read_bytes(), loader)
    except (yaml.YAMLError, ValueError) as error:
        raise QdesnError(f"{path} is not valid YAML. Correct it here: {error}") from None
    if not isinstance(root, yaml.MappingNode):
        raise QdesnError(
            f"{path} has no case. Add one under `rivers`, `markets`, `series` or `studies`."
        )
    nodes: list[yaml.Node] = [root]
    for node in nodes:
        children = node.value if isinstance(node, yaml.SequenceNode) else []
        if isinstance(node, yaml.MappingNode):
            children = [value for _, value in node.value]
            seen = set()
            for key, _ in node.value:
                if str(key.value) in seen:
                    line = key.start_mark.line + 1
                    raise QdesnError(f"{path}, line {line}: `{key.value}` comes twice. Keep one.")
                seen.add(str(key.value))
        # An alias is the node that it points to, which comes earlier in the file.
        nodes += [child for child in children if child.start_mark.index > node.start_mark.index]
