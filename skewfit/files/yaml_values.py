"""YAML as plain lists, mappings, text and numbers, without YAML 1.1's surprises.

Values are built from the parser's nodes. No tag is ever run, limits are checked before anything is built,
`1e-3` and `inf` are numbers, and `NO`, `1:30` and `2020-01-01` stay text.
"""

import re
from functools import cache
from typing import Any, NoReturn

import yaml

from skewfit import limits
from skewfit.errors import InputError

# Under these keys a value is a name or an expression, however much it looks like a number.
_TEXT_KEYS = frozenset({"names", "terms", "family", "w"})
_NULLS = frozenset({"", "~", "null", "Null", "NULL"})
_INTEGER = re.compile(r"[-+]?[0-9]{1,18}")
_FLOAT = re.compile(r"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|\.?inf|infinity)", re.IGNORECASE)
_PLAIN_TAGS = {"!"} | {f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "seq", "map")}
# The remedy for a parser's error that contains each text. The last is for any other.
_REMEDIES = {
    "'\\t'": "Use spaces, not tabs.",
    "'`'": "Remove the ``` lines, which belong to the page that this was copied from.",
    "escape": "Put text with backslashes, such as a Windows path, in single quotes.",
    "undefined alias": "It refers to nothing above it. Write the value out.",
    "": "Check the indentation, brackets and quotes.",
}


class _Loader(yaml.BaseLoader):
    """A loader that gives an untagged value the tag `!`, and so tells it from one that is tagged as text."""

    DEFAULT_SCALAR_TAG = "!"  # type: ignore[misc]

    def compose_node(self, parent: Any, index: Any) -> yaml.Node:
        """Let an anchor's name be used again, as YAML allows and PyYAML does not."""
        if not self.check_event(yaml.AliasEvent):
            self.anchors.pop(self.peek_event().anchor, None)
        return super().compose_node(parent, index)


def parse_yaml(text: str, where: str, numbers: bool) -> object:
    """Return the single document in `text`, or None. Unless `numbers`, every value stays text."""
    # Indentation pasted from a web page is often made of no-break spaces, which YAML reads as letters.
    text = re.sub(r"(?m)^[ \xa0]+|:\xa0", lambda found: found[0].replace("\xa0", " "), text)
    # Parsing a million values is slow, so the marks that bring one are counted first. A colon brings two.
    limits.YAML_VALUES.check(sum(map(text.count, (",", "[", "{", "- ", "-\n", ":", ":"))), where)
    try:
        document = None
        for node in yaml.compose_all(text, _Loader):
            _check_size(node, where)
            value = _value(node, where, numbers, depth=1)
            if document is not None and value is not None:
                _refuse(node, where, "a second document begins. Remove the '---' line before it.")
            document = value if document is None else document
        return document
    except RecursionError:
        raise InputError(
            f"Too many levels of nesting in {where}, or an alias inside its own anchor. Flatten the file."
        ) from None
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        remedy = next(remedy for clue, remedy in _REMEDIES.items() if clue in str(error.problem))
        raise InputError(f"Cannot read {where}{line}: {error.problem}. {remedy}") from None
    except InputError:
        raise
    except (yaml.YAMLError, ValueError, OverflowError):
        raise InputError(f"Cannot read {where}: it is not YAML or JSON text. Check the path.") from None


def _check_size(root: yaml.Node, where: str) -> None:
    """Check the limits on aliases. Each is the very node of its anchor, so each is one hit of the cache."""

    @cache
    def size(node: yaml.Node) -> int:
        if isinstance(node, yaml.MappingNode):
            return 1 + sum(size(value) for _, value in node.value)
        return 1 + sum(map(size, node.value)) if isinstance(node, yaml.SequenceNode) else 1

    limits.YAML_VALUES.check(size(root), where)
    limits.YAML_ALIASES.check(size.cache_info().hits, where)


def _value(node: yaml.Node, where: str, numbers: bool, depth: int) -> object:
    """Return the value of a node. A mapping has any `<<` merged into it."""
    limits.YAML_DEPTH.check(depth, where)
    if node.tag not in _PLAIN_TAGS:
        _refuse(node, where, f"the tag {node.tag!r} is not supported. Remove it, or quote the value.")
    if isinstance(node, yaml.ScalarNode):
        return _scalar(node, numbers)
    if isinstance(node, yaml.SequenceNode):
        return [_value(item, where, numbers, depth + 1) for item in node.value]
    mapping: dict[str, object] = {}
    for name, item in node.value:
        if not isinstance(name, yaml.ScalarNode):
            _refuse(name, where, "a key must be a plain name. Check the brackets and colons.")
        if (key := name.value) in mapping:
            _refuse(name, where, f"the key {key!r} is repeated. Keep one.")
        mapping[key] = _value(item, where, numbers and key not in _TEXT_KEYS, depth + 1)
        if key == "<<" and not all(isinstance(base, dict) for base in _listed(mapping[key])):
            _refuse(name, where, "'<<' merges only keys with values. Write the keys out.")
    for base in _listed(mapping.pop("<<", [])):
        mapping = base | mapping
    return mapping


def _refuse(node: yaml.Node, where: str, reason: str) -> NoReturn:
    raise InputError(f"Cannot read {where}, line {node.start_mark.line + 1}: {reason}")


def _listed(value: object) -> list:
    return value if isinstance(value, list) else [value]


def _scalar(node: yaml.ScalarNode, numbers: bool) -> object:
    text = node.value
    if node.tag.endswith(":str"):
        return text
    if text in _NULLS and not node.style:
        return None
    spelled = text.replace("−", "-")
    if numbers and _INTEGER.fullmatch(spelled):
        return int(spelled)
    if numbers and _FLOAT.fullmatch(spelled):
        return float(spelled.lower().replace(".inf", "inf"))
    return text
