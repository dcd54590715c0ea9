"""Comparisons, logic and choices."""

from athenafarm.project.sql.catalyst import Node
from athenafarm.project.sql.forms import Form, rewritten

SIGNS = {"LessThan": "<", "LessThanOrEqual": "<=", "GreaterThan": ">", "GreaterThanOrEqual": ">="}


def _case(node: Node) -> str:
    count = len(node.args)
    cases = " ".join(f"WHEN ${at} THEN ${at + 1}" for at in range(0, count - 1, 2))
    return f"CASE {cases}{f' ELSE ${count - 1}' if count % 2 else ''} END"


def _in(node: Node) -> str:
    return f"$0 IN ({', '.join(f'${at}' for at in range(1, len(node.args)))})"


FORMS = [
    Form(
        "EqualTo", "any", "$0 = $1", "$any = $any; $plain <> $plain; $string = 12; $date = '2026-01-31'; $int = $money"
    ),
    Form("EqualNullSafe", "any", "$0 IS NOT DISTINCT FROM $1", "$any <=> $any; $int IS DISTINCT FROM $string"),
    Form(
        " ".join(SIGNS),
        "ordered",
        lambda node: f"$0 {SIGNS[node.kind]} $1",
        "$ordered < $ordered; $ordered <= $ordered; $ordered > $ordered; $ordered >= $ordered; $string > 1.5; "
        "$date < $timestamp; $int BETWEEN $small AND $decimal",
    ),
    Form("In", "ordered", _in, "$ordered IN ($ordered, $ordered); $string IN (12, 1); $int NOT IN (1, 2, NULL)"),
    Form("And", "", "$0 AND $1", "$boolean AND $boolean"),
    Form("Or", "", "$0 OR $1", "$boolean OR $boolean"),
    Form("Not", "", "NOT $0", "NOT $boolean; $boolean IS NOT TRUE"),
    Form("IsNull", "any", "$0 IS NULL", "$any IS NULL; isnull($string)"),
    Form("IsNotNull", "any", "$0 IS NOT NULL", "$any IS NOT NULL; isnotnull($string)"),
    Form(
        "If CaseWhen",
        "boolean any",
        _case,
        "if($boolean, $any, $any); CASE WHEN $boolean THEN $string WHEN $boolean THEN $int END; "
        "CASE $small WHEN 1 THEN $money ELSE $int END",
    ),
    Form(
        "Coalesce", "any", "coalesce($*)", "coalesce($any, $any); coalesce($int, 'none'); coalesce($date, $timestamp)"
    ),
    rewritten(
        "Nvl Nvl2 NullIf EqualNull Decode",
        "nvl($plain, $plain); ifnull($string, 'x'); nvl2($string, $int, 0); nullif($plain, $plain); "
        "equal_null($int, $int); decode($small, 1, 'one', 2, 'two', 'many')",
    ),
    Form(
        "Greatest Least",
        "ordered",
        lambda node: f"{node.kind}($*)",
        "greatest($ordered, $ordered); least($ordered, $ordered); least($int, $money, 1)",
    ),
]
