"""A message's public form has names and counts, and nothing that was not declared as one."""

import ast
import pickle
import re
from pathlib import Path
from string import Formatter

import athenafarm
from athenafarm.runtime.message import joined, public, say


def test_only_declared_fields_are_public():
    message = say("{table} has {count:,} rows like {key!r}, and {typo}.", ["farm", 1200, "0042", "Ann {0}"])
    assert message == "farm has 1,200 rows like '0042', and Ann {0}."
    assert message.public == "farm has 1,200 rows like [hidden], and [hidden]."


def test_a_message_keeps_its_secrets_inside_another_and_across_processes():
    inner = say("{column} holds {value}", ["name", "Ann"])
    outer = pickle.loads(pickle.dumps(joined(" ", [say("{words}.", [inner]), "", "Bob"])))
    assert (outer, outer.public) == ("name holds Ann. Bob", "name holds [hidden]. [hidden]")


def test_text_that_was_worked_on_is_private():
    message = say("Fine")
    assert {public(each) for each in (message + "Ann", f"{message}", message.replace("F", "Ann"))} == {"[hidden]"}


def test_every_template_is_a_literal_with_one_field_for_each_value():
    """A value that was already in the template would count as public."""
    calls = [
        (f"{path}:{node.lineno}", *node.args)
        for path in Path(athenafarm.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Call) and ast.unparse(node.func).rpartition(".")[2] == "say"
    ]
    assert calls
    for place, template, *values in calls:
        assert isinstance(template, ast.Constant), place
        fields = [field for _, field, _, _ in Formatter().parse(template.value) if field is not None]
        assert len(fields) == sum(len(listed.elts) for listed in values), place


def test_no_error_or_warning_of_a_night_is_plain_text():
    """It would be hidden whole, and leave the person on call with nothing."""
    root, told = (
        Path(athenafarm.__file__).parent,
        r"(Job|Input|Data|Setting|Transient|Guard)Error|run\.warn|lines\.error",
    )
    plain = [
        f"{path}:{node.lineno}"
        for path in root.rglob("*.py")
        if not {"operate", "doctor", "why"} & set(path.relative_to(root).parts)
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Call) and re.fullmatch(told, ast.unparse(node.func))
        if any(isinstance(first, ast.Constant | ast.JoinedStr) for first in node.args[:1])
    ]
    assert plain == []
