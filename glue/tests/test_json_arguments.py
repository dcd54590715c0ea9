"""JSON in a job's arguments: in base64 as Glue needs it, or plain as a person types it."""

from base64 import b64encode

import pytest

from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import Run

TEXT = ' {"landing": {"exclude": ["Año \\"1\\" ${x}"]}}'


def settings_from(text):
    return Run("test", ["--iceberg_warehouse", "/w", "--settings", text]).settings


@pytest.mark.parametrize("text", [TEXT, b64encode(TEXT.encode()).decode()])
def test_both_forms_give_the_same_settings(text):
    assert settings_from(text)["landing"]["exclude"] == ['Año "1" ${x}']


@pytest.mark.parametrize("text", ["{landing:{}}", "[{}]", "null", "é", "e30", b64encode(b"[1]").decode()])
def test_anything_else_names_the_argument(text):
    with pytest.raises(InputError, match=r"--settings is .*, but must be a JSON object"):
        settings_from(text)
