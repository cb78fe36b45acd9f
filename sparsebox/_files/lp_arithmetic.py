"""Arithmetic that people type into an LP file, and that its grammar would take for a name."""

import re
from collections.abc import Container

_QUOTED = re.compile(r"'[^']*'")
_SUBSCRIPT = r"\([^()]*\)|\[[^][]*\]"
_TYPOGRAPHIC_OPERATOR = re.compile("[\u2010-\u2015\ufe63\uff0b\uff0d×÷∗±≤≥≠√¼½¾]")
# These stand in real names too, such as kg/h and area_m².
_JOINERS = "/;·⋅⁰¹²³⁴⁵⁶⁷⁸⁹"
_OPERAND = re.compile(f"(?:{_SUBSCRIPT}|[^{_JOINERS}])+")
_NUMBER = re.compile(r"[\d.]+")
_DANGLING = re.compile(r"^[/·⋅]|/[\d.]*$")
_FUNCTION = re.compile(r"(?:abs|sqrt|exp|log|ln|sin|cos)\((.+)\)|\|(.+)\|")
_ONLY_TERMS = "a term must be one number times one variable"


def arithmetic_in(name: str, variables: Container[str]) -> str | None:
    """Why `name` cannot be meant as one variable, with {} where it is to be quoted; None if it can be."""
    unquoted = _QUOTED.sub("''", name)
    if name.startswith("(") or unquoted.count("(") != unquoted.count(")"):
        return "{} has a parenthesis that encloses no subscript; multiply it out, since " + _ONLY_TERMS
    outside = re.sub(_SUBSCRIPT, "()", unquoted)
    if sign := _TYPOGRAPHIC_OPERATOR.search(outside):
        return f"{{}} has the sign {sign[0]}, which is not ASCII; write +, -, *, <= or >=, or rename it"
    if outside.endswith((";", ",")):
        return "{} ends in a semicolon or a comma; the LP format has neither between terms or after a line"
    operands = _OPERAND.findall(name)
    combined = operands != [name] and all(part in variables or _NUMBER.fullmatch(part) for part in operands)
    call = _FUNCTION.fullmatch(name)
    if combined or _DANGLING.search(outside) or (call and (call[1] or call[2]) in variables):
        return f"{{}} is a quotient, product, power or function; {_ONLY_TERMS}, and a square is x ^ 2"
    return None
