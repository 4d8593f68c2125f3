"""The one way in which YAML is read: every value stays the text that was typed.

Whoever knows what a value means gives it a type, where YAML's own guess would be wrong for 1e-4
or 010. An error says what is wrong with "it", for the caller to put the file's name in front.
"""

from __future__ import annotations

import re
import unicodedata
from typing import Any

import yaml

from betamhe_ros.errors import InputError

# Web pages and word processors put these where a space was typed. YAML takes them for letters.
_FALSE_SPACE = re.compile("[\u00a0\u2000-\u200b\u202f\u205f\u2060\u3000]")
_COMMENT_OR_FALSE_SPACE = re.compile(f"#.*|({_FALSE_SPACE.pattern})")
_MAX_REPEATED = 100_000  # values that aliases stand for; all of Nav2's parameters are 1% of this


def load_yaml(text: str) -> Any:
    """Dicts, lists and text, or None for an empty document. A key that repeats is refused."""
    root = compose_yaml(text)
    return None if root is None else _plain(root)


def compose_yaml(text: str) -> yaml.Node | None:
    """The document as nodes, which know their lines. Walking all of it is safe."""
    try:
        _check_spaces(text)
        root = yaml.compose(text, Loader=yaml.BaseLoader)
        if root is not None:
            _check_aliases(root)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        tab = "; YAML is indented with spaces, not tabs" if "'\\t'" in str(error.problem) else ""
        raise InputError(f"line {line} is not valid YAML: {error.problem}{tab}") from None
    except yaml.YAMLError as error:
        raise InputError(f"it is not valid YAML: {str(error).splitlines()[0]}") from None
    except RecursionError:
        raise InputError("it is nested too deeply, or an alias refers to itself") from None
    return root


def line_of(node: yaml.Node) -> str:
    return f"line {node.start_mark.line + 1}"


def _plain(node: yaml.Node) -> Any:
    if isinstance(node, yaml.SequenceNode):
        return [_plain(item) for item in node.value]
    if isinstance(node, yaml.ScalarNode):
        return node.value
    entries = {}
    for key, value in node.value:
        if (name := str(_plain(key))) in entries:
            raise InputError(f"{line_of(key)}: {name} is set a second time")
        entries[name] = _plain(value)
    return entries


def _check_aliases(root: yaml.Node) -> None:
    """Aliases of aliases multiply, so that ten lines can stand for a billion values."""
    seen: set[int] = set()
    repeated = 0

    def visit(node: yaml.Node) -> None:
        nonlocal repeated
        repeated += id(node) in seen
        if repeated > _MAX_REPEATED:
            raise InputError(f"its aliases (*name) expand to over {_MAX_REPEATED:,} values")
        seen.add(id(node))
        if not isinstance(node, yaml.ScalarNode):
            for item in node.value:
                for child in item if isinstance(item, tuple) else (item,):
                    visit(child)

    visit(root)


def _check_spaces(text: str) -> None:
    """A false space may stand inside a value or a comment, where it has no work to do."""
    if not _FALSE_SPACE.search(text):
        return
    tokens = yaml.scan(_FALSE_SPACE.sub(" ", text), Loader=yaml.BaseLoader)
    start = 0
    for token in tokens:
        if not isinstance(token, yaml.ScalarToken | yaml.StreamEndToken):
            continue
        assert token.start_mark is not None  # the scanner marks every token
        assert token.end_mark is not None
        for match in _COMMENT_OR_FALSE_SPACE.finditer(text, start, token.start_mark.index):
            if space := match[1]:
                line = text.count("\n", 0, match.start()) + 1
                kind = unicodedata.name(space).lower().replace("no-break", "non-breaking")
                raise InputError(
                    f"line {line} has an invisible {kind} (U+{ord(space):04X}), as text copied "
                    "from a web page may; replace each one by an ordinary space"
                )
        start = token.end_mark.index
