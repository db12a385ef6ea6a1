"""Breaking LaTeX formulas to fit a page, with amsmath alone. Widths are estimates, in characters."""

import re

PAGE_WIDTH = 58  # of the article class, at 10 or 11 points
_TOKEN = re.compile(r"\\(?:left|right)(?:\\[A-Za-z]+|\\?.)|\\[A-Za-z]+|\\.|.", re.DOTALL)
_WIDTHS = {" ": 0.0, r"\,": 0.3, "+": 2.2, "-": 2.2, "=": 2.4, r"\quad": 1.8, r"\times": 2.2, r"\to": 2.8, r"\sum": 3.0}
_WIDTHS |= dict.fromkeys((r"\mathrm", r"\mathcal", r"\text", r"\operatorname", "&", "{", "}"), 0.0)
_WIDTHS |= dict.fromkeys((r"\max", r"\min", r"\exp", r"\log", r"\sin", r"\cos", r"\sqrt", r"\tanh"), 3.2)
_WIDTHS |= dict.fromkeys("mwMNW", 1.6)

_Node = str | list["_Node"]  # a token, or what a pair of braces holds


def width(formula: str) -> float:
    return _width(_parsed(formula))


def broken(formula: str, room: float) -> list[str]:
    """Lines, of which the later ones begin with a sign where they can."""
    nodes = _parsed(formula)
    if _width(nodes) <= room:
        return [formula]
    nodes, lines = _opened(nodes, room - 4), []
    while _width(nodes) > room:
        fitting = [k for k in _breaks(nodes) if _width(nodes[:k]) <= room]
        signs = [k for k in fitting if nodes[k] in ("+", "-", "=", "/") and _width(nodes[:k]) > room / 3]
        if (at := max(signs or fitting, default=None) or min(_breaks(nodes), default=None)) is None:
            break
        lines.append(nodes[:at])
        nodes = [r"\times", *nodes[at + 1 :]] if nodes[at] == r"\," else nodes[at:]
    return [_written(line).strip() for line in (*lines, nodes)]


def _parsed(formula: str) -> list[_Node]:
    stack: list[list[_Node]] = [[]]
    for token in _TOKEN.findall(formula):
        if token == "{":
            stack[-1].append(group := list[_Node]())
            stack.append(group)
        elif token == "}":
            stack.pop()
        else:
            stack[-1].append(token)
    return stack[0]


def _written(nodes: list[_Node]) -> str:
    return "".join(node if isinstance(node, str) else f"{{{_written(node)}}}" for node in nodes)


def _width(nodes: _Node) -> float:
    if isinstance(nodes, str):
        return _WIDTHS.get(nodes, 1.4 if nodes.isupper() else 1.05)
    total, k = 0.0, 0
    while k < len(nodes):
        if nodes[k] == r"\frac":
            total, k = total + 0.5 + max(_width(nodes[k + 1]), _width(nodes[k + 2])), k + 3
        elif nodes[k] in ("_", "^"):
            total, k = total + 0.8 * _width(nodes[k + 1]), k + 2
        else:
            total, k = total + _width(nodes[k]), k + 1
    return total


def _opened(nodes: list[_Node], room: float) -> list[_Node]:
    """Wide fractions, roots and brackets cannot be broken, so they become plain brackets."""
    result: list[_Node] = []
    k = 0
    while k < len(nodes):
        node, end = nodes[k], _end(nodes, k)
        if isinstance(node, list) and node[:1] == [r"\left("] and _width(node) > room:  # a function's arguments
            result += _opened(node, room)
        elif end == k + 1 or _width(nodes[k:end]) <= room:
            result += nodes[k:end]
        elif node == r"\frac":
            result += [*_bracketed(nodes[k + 1], room), " ", "/", " ", *_bracketed(nodes[k + 2], room)]
        elif node == r"\sqrt":
            result += [*_bracketed(nodes[k + 1], room), "^", ["1/2"]]
        else:
            left, right = str(node).replace(r"\left", r"\bigl"), str(nodes[end - 1]).replace(r"\right", r"\bigr")
            result += [left, *_opened(nodes[k + 1 : end - 1], room), right]
        k = end
    return result


def _bracketed(group: _Node, room: float) -> list[_Node]:
    return [r"\bigl(", *_opened(list(group), room), r"\bigr)"]


def _end(nodes: list[_Node], k: int) -> int:
    """Just past the unit that starts at k."""
    if nodes[k] == r"\frac" or (nodes[k] == r"\sqrt" and nodes[k + 1] != "["):
        return k + (3 if nodes[k] == r"\frac" else 2)
    depth = 0
    for end in range(k, len(nodes)):
        depth += _opens(nodes[end])
        if depth <= 0:
            return end + 1
    return len(nodes)


def _opens(node: _Node) -> int:
    return node.startswith(r"\left") - node.startswith(r"\right") if isinstance(node, str) else 0


def _breaks(nodes: list[_Node]) -> list[int]:
    """Before a sign, or between factors, outside every unit."""
    found, k = [], 0
    while k < len(nodes):
        if k > 2 and nodes[k - 1] == " " and nodes[k] != " " and nodes[k - 2] not in ("+", "-", "=", "/", r"\,"):
            found.append(k)
        k = _end(nodes, k)
    return found
