"""When PostgreSQL refuses a write, the error names the table, the column and the row, and nothing is written."""

import pytest
from harness import GOLD, sourced
from world import World

from athenafarm.runtime.errors import DataError

TRACTS, FARMS = (f"farm_records_reporting.{table}" for table in GOLD)
# The quotes and the line break test that the search splits its CSV files between rows.
LONG_NAME = 'A "LONG",\nLONG NAME'
NAME_COLUMN = f"The column is last_change_user_name (text), whose value is {LONG_NAME!r}."
TRIGGER = f"""
    CREATE FUNCTION farm_records_reporting.refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        IF length(NEW.last_change_user_name) > 12 THEN RAISE 'no long names' USING HINT = 'Ask the DBA'; END IF;
        RETURN NEW;
    END $$;
    CREATE CONSTRAINT TRIGGER refuse AFTER INSERT OR UPDATE ON {TRACTS} INITIALLY DEFERRED
    FOR EACH ROW EXECUTE FUNCTION farm_records_reporting.refuse()"""


@pytest.fixture(scope="module")
def loaded(new_pipeline):
    """Gold has one farm and one tract that were last changed by LONG_NAME."""
    world = World(new_pipeline(), seed=3, farms=4)
    farm = world.pick("ibib", zzfld000000="0000003")
    tract = world.pick("ibsp", instance=world.pick("ibst", ibase=farm["ibase"])["instance"])
    farm["upnam"] = tract["upnam"] = LONG_NAME
    world.deliver()
    world.pipeline.load()
    for table in GOLD:
        world.pipeline.sql(f"CREATE TABLE empty_{table} (LIKE farm_records_reporting.{table} INCLUDING ALL)")
    return world.pipeline


@pytest.fixture
def unsynced(loaded):
    """Each test gets new, empty reporting tables."""
    loaded.sql("DROP SCHEMA farm_records_reporting CASCADE; CREATE SCHEMA farm_records_reporting")
    for table in GOLD:
        loaded.sql(f"CREATE TABLE farm_records_reporting.{table} (LIKE empty_{table} INCLUDING ALL)")
    return loaded


def refusal(pipeline, **arguments):
    before = [pipeline.synced(table) for table in GOLD]
    with pytest.raises(DataError) as failure:
        pipeline.sync(**arguments)
    message = str(failure.value)
    assert [pipeline.synced(table) for table in GOLD] == before
    assert "Nothing was written." in message
    assert "again" not in message
    return message


def named_rows(pipeline, message, table=GOLD[0]):
    """Returns the rows of gold whose key the message gives."""
    key = ("core_customer_identifier", table.replace("producer_year", "year_identifier"), "producer_involvement_code")
    rows = (dict(zip(sourced(table), row, strict=True)) for row in pipeline.gold(table))
    return [row for row in rows if f"The row is {', '.join(f'{name}={row[name]}' for name in key)} (" in message]


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def test_a_name_that_is_too_long_for_the_second_table_undoes_the_first_too(unsynced, either_engine):
    unsynced.sql(f"ALTER TABLE {FARMS} ALTER last_change_user_name TYPE varchar(12)")
    message = refusal(unsynced)
    [row] = named_rows(unsynced, message, GOLD[1])
    assert f"refused to insert a row of {FARMS}: value too long for type character varying(12). " in message
    assert message.endswith(
        f"(state_fsa_code=19, county_fsa_code={row['county_fsa_code']}, farm_number=0000003). "
        f"The column is last_change_user_name (character varying(12)), whose value is {LONG_NAME!r}. "
        "Nothing was written. Widen the column, or shorten the value at its source."
    )


@pytest.mark.parametrize(
    ("rule", "parts"),
    [
        slow(
            f"ALTER TABLE {TRACTS} ALTER last_change_user_name TYPE char(12)",
            ["last_change_user_name (character(12))", "Widen the column"],
        ),
        slow(
            f"ALTER TABLE {TRACTS} ADD CHECK (length(last_change_user_name) <= 12)",
            ["violates check constraint", NAME_COLUMN, "Change the constraint"],
        ),
        slow(
            f"""CREATE DOMAIN farm_records_reporting.short AS text CHECK (length(VALUE) <= 12);
            ALTER TABLE {TRACTS} ALTER last_change_user_name TYPE farm_records_reporting.short""",
            ["last_change_user_name (farm_records_reporting.short)", "Change the constraint"],
        ),
        (
            f"""CREATE TABLE farm_records_reporting.users (name text PRIMARY KEY);
            INSERT INTO farm_records_reporting.users VALUES ('BLANK'), ('MUÑOZ'), ('O''CLERK'), ('a,"b"\\');
            ALTER TABLE {TRACTS} ADD FOREIGN KEY (last_change_user_name) REFERENCES farm_records_reporting.users""",
            ["violates foreign key constraint", NAME_COLUMN, "Add the missing row"],
        ),
        slow(
            f"CREATE UNIQUE INDEX once ON {TRACTS} (last_change_user_name) WHERE length(last_change_user_name) > 12",
            ['violates unique constraint "once"', NAME_COLUMN, "Remove the row that already has this value"],
        ),
        (TRIGGER, [": no long names. ", "Ask the DBA.", "trigger function farm_records_reporting.refuse()"]),
    ],
    ids=["char", "check", "domain", "foreign key", "unique", "deferred trigger"],
)
def test_the_one_tract_that_breaks_a_rule_is_found(unsynced, rule, parts):
    unsynced.sql(rule)
    message = refusal(unsynced)
    assert [row["last_change_user_name"] for row in named_rows(unsynced, message)] == [LONG_NAME]
    assert [part for part in (f"insert a row of {TRACTS}", *parts) if part not in message] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "column", "fix"),
    [
        ("ALTER farm_identifier TYPE numeric(2)", "farm_identifier (numeric(2,0)), whose value is '", "a wider type"),
        ("ALTER last_change_user_name TYPE smallint USING 0", "last_change_user_name (smallint)", "holds this value"),
        ("ALTER hel_appeals_exhausted_date SET NOT NULL", "exhausted_date (date), whose value is NULL", "be NULL"),
        ("ADD region text NOT NULL", "The column is region (text). ", "does not come from the model"),
    ],
    ids=["numeric", "smallint", "not null", "own column"],
)
def test_the_column_is_named_whatever_its_fault(unsynced, change, column, fix):
    unsynced.sql(f"ALTER TABLE {TRACTS} {change}")
    message = refusal(unsynced)
    assert len(named_rows(unsynced, message)) == 1
    assert [part for part in (column, fix) if part not in message] == []


@pytest.mark.slow
def test_an_update_and_a_deletion_are_named_by_the_identifier_too(unsynced):
    unsynced.sync()
    number = "tract_producer_year_identifier"
    shorten = f"UPDATE {TRACTS} SET last_change_user_name = 'OLD' WHERE length(last_change_user_name) > 12"
    shortened = unsynced.sql(f"{shorten} RETURNING {number}")
    unsynced.sql(f"ALTER TABLE {TRACTS} ADD CONSTRAINT short CHECK (length(last_change_user_name) <= 12)")
    message = refusal(unsynced)
    assert f"refused to update a row of {TRACTS}" in message
    assert any(f"({number}={each}, " in message for [each] in shortened)

    unsynced.sql(f"""
        ALTER TABLE {TRACTS} DROP CONSTRAINT short;
        UPDATE {TRACTS} SET core_customer_identifier = -1 WHERE {number} = 5;
        CREATE TABLE farm_records_reporting.payment (producer bigint REFERENCES {TRACTS});
        INSERT INTO farm_records_reporting.payment VALUES (5)""")
    message = refusal(unsynced)
    assert f"refused to delete a row of {TRACTS}" in message
    assert "The row is core_customer_identifier=-1, " in message
    assert f"({number}=5). The column is {number} (bigint). Nothing was written. Delete the rows of payment" in message

    message = refusal(unsynced, full_load=True, rds={"fullLoad": "truncate"})
    assert f"refused to write to {TRACTS}" in message
    assert f'Key ({number})=(5) is still referenced from table "payment". ' in message
    assert message.endswith('or set rds.fullLoad to "merge".')


@pytest.mark.slow
def test_no_row_is_blamed_for_a_fault_of_the_whole_table(unsynced):
    unsynced.sql(f"""
        CREATE FUNCTION farm_records_reporting.closed() RETURNS trigger LANGUAGE plpgsql
        AS $$ BEGIN RAISE 'the year is closed'; END $$;
        CREATE TRIGGER closed BEFORE INSERT ON {FARMS} EXECUTE FUNCTION farm_records_reporting.closed()""")
    assert f"refused to write to {FARMS}: the year is closed. Nothing was written." in refusal(unsynced)


@pytest.mark.slow
def test_a_sequence_that_is_behind_its_table_is_named(unsynced):
    unsynced.sql(f"INSERT INTO {TRACTS} (tract_producer_year_identifier) VALUES (2)")
    message = refusal(unsynced)
    assert "The column is tract_producer_year_identifier (bigint). " in message
    assert message.endswith("Move it past the highest identifier with setval().")
