"""A YAML reader that keeps `007`, `no` and `Null` as written and refuses documents built to explode."""

import re
from pathlib import Path
from typing import Any, ClassVar

import yaml

from harjax.errors import HarjaxError
from harjax.text import to_utf8

MAX_BYTES = 256_000
MAX_DEPTH = 20
MAX_VALUES = 20_000  # counted after aliases are expanded


class _Loader(yaml.SafeLoader):
    """Makes a number only of text that prints back the same. The schema converts the rest, such as `1e-3`."""

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}  # type: ignore[misc]
    depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise yaml.YAMLError(f"it is nested more than {MAX_DEPTH} levels deep")
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node

    def construct_yaml_float(self, node: Any) -> Any:
        value = super().construct_yaml_float(node)
        return value if repr(value) == node.value else node.value


for _tag, _pattern in {
    "null": r"~|null|",
    "bool": r"true|false",
    "int": r"0|-?[1-9][0-9]{0,17}",
    "float": r"-?[0-9]+\.[0-9]+",
    "merge": r"<<",
}.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"^(?:{_pattern})$"), None)
_Loader.add_constructor("tag:yaml.org,2002:float", _Loader.construct_yaml_float)


def _inspect(root: yaml.Node) -> None:
    """Refuse a document that is too large or too deep, or that repeats a key."""
    stack = [(root, 0)]
    seen = 0
    while stack:
        node, depth = stack.pop()
        seen += 1
        if seen > MAX_VALUES or depth > MAX_DEPTH:
            raise yaml.YAMLError(f"with aliases expanded it exceeds {MAX_VALUES:,} values or {MAX_DEPTH} levels")
        if isinstance(node, yaml.SequenceNode):
            stack += [(child, depth + 1) for child in node.value]
        elif isinstance(node, yaml.MappingNode):
            keys = set()
            for key, child in node.value:
                if not isinstance(key, yaml.ScalarNode):
                    raise yaml.YAMLError(f"line {key.start_mark.line + 1} has a key that is not text. Put it in quotes")
                if key.value in keys:
                    raise yaml.YAMLError(f"line {key.start_mark.line + 1} repeats the key '{key.value}'")
                keys.add(key.value)
                stack.append((child, depth + 1))


def parse(text: str, origin: str) -> Any:
    """Parse one YAML document. Errors never quote the text, which may hold a password."""
    try:
        loader = _Loader(text.replace("\xa0", " "))
        documents = []
        while loader.check_node():
            node = loader.get_node()
            if node is not None and node.value != "":
                documents.append(node)
        if len(documents) > 1:
            raise yaml.YAMLError("it holds several documents. Remove the second '---'")
        if not documents:
            return None
        _inspect(documents[0])
        return loader.construct_document(documents[0])
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = " Indent with spaces, not tabs." if "\\t" in str(error.problem) else ""
        raise HarjaxError(f"{origin}{line}: not valid YAML: {error.problem}.{hint}") from None
    except (yaml.YAMLError, ValueError) as error:
        raise HarjaxError(f"{origin}: {error}.") from None


def read(path: Path) -> dict[str, Any]:
    """Read a config file as a mapping."""
    with path.open("rb") as file:
        raw = file.read(MAX_BYTES + 1)
    if len(raw) > MAX_BYTES:
        raise HarjaxError(f"{path} is over {MAX_BYTES // 1000} kB, too large for a config.")
    text = to_utf8(raw, str(path)).decode()
    if quoted := re.search(r"^[^#\n\"']*?[:\[,-]\s*[“”‘’]", text, re.MULTILINE):
        line = text.count("\n", 0, quoted.end()) + 1
        raise HarjaxError(f"{path}, line {line}: a value is in curly quotes. Use straight ones.")
    document = parse(re.sub(r"[ \t]+(?=\r?$)", "", text, flags=re.MULTILINE), str(path))
    if not isinstance(document, dict):
        found = "is empty" if document is None else "is not a mapping"
        raise HarjaxError(f"{path} {found}. A config holds keys such as 'data:' and 'model:'.")
    return document
