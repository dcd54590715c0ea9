"""Each model of glue/athenafarm/farm/models on a few rows: what goes in, and what comes out.

A test gives the tables and models that its model reads directly. A column that it leaves out is NULL, as is an empty
cell. Only the columns that it expects are compared.
"""

from datetime import date

import pytest

from athenafarm.project.loader import Project
from athenafarm.runtime.resources import shipped_sql
from athenafarm.runtime.sqltext import literal

PERIOD = 29


def parse(text):
    header, *rows = ([cell.strip() or None for cell in line.split("|")] for line in text.strip().splitlines())
    return header, [dict(zip(header, row, strict=True)) for row in rows]


def as_select(columns, text):
    header, rows = parse(text)
    assert set(header) <= set(columns)

    def cells(row):
        values = {column: literal(row[column]) if row.get(column) else "NULL" for column in columns}
        return ", ".join(f"CAST({values[column]} AS {kind}) AS {column}" for column, kind in columns.items())

    return " UNION ALL ".join(f"SELECT {cells(row)}" for row in rows)


@pytest.fixture
def check(new_engine, either_engine):
    def check_model(model, *, gives, as_of=None, **inputs):
        project, (header, expected) = Project(engine.run), parse(gives)
        portable = (project.views.get(model) or project.models[model].select).portable
        assert set(inputs) == set(portable.inputs)
        rows = {name: engine.view(as_select(portable.inputs[name], text)) for name, text in inputs.items()}
        result = portable.view(engine, rows, (as_of - date(1970, 1, 1)).days if as_of else PERIOD)
        found = engine.fetch(
            f"SELECT {', '.join(f'CAST({name} AS string) AS {name}' for name in header)} FROM {result}"
        )
        assert sorted(found, key=str) == sorted(expected, key=str)

    with new_engine(either_engine) as engine:
        yield check_model


def test_every_model_has_a_test():
    names = list(shipped_sql())
    assert names
    assert [name for name in names if not any(test.startswith(f"test_{name}_") for test in globals())] == []


def test_customers_keep_the_lowest_partner_of_a_guid_and_only_a_numeric_customer_number(check):
    check(
        "customers",
        but000="""
            partner_guid | partner | bpext
            A            | 10      | 510
            A            | 9       | 509
            A            | 1X      | 501
            B            | 20      | 123_D
            C            | 30      | 2147483648
                         | 40      | 540
        """,
        gives="""
            partner_guid | partner | core_customer_identifier
            A            | 9       | 509
            B            | 20      |
            C            | 30      |
        """,
    )


def test_offices_has_each_state_and_county_once(check):
    check(
        "offices",
        county_office_control="""
            county_office_control_identifier | state_fsa_code | county_fsa_code
            1                                | 19             | 001
            2                                | 19             | 001
            3                                | 20             | 001
        """,
        gives="""
            state_fsa_code | county_fsa_code
            19             | 001
            20             | 001
        """,
    )


def test_farms_are_keyed_by_their_numbers_or_else_by_their_ibase(check):
    check(
        "farms",
        ibib="""
            ibase | zzfld000002 | zzfld000003 | zzfld000000
            1     | 19          | 001         | 0000007
            2     | 19          | 001         | 7A
            3     | IA          |             | 0000008
        """,
        gives="""
            ibase | state_fsa_code | county_fsa_code | farm_number | farm_key
            1     | 19             | 001             | 0000007     | 19-001-0000007
            2     | 19             | 001             |             | ibase 2
            3     |                |                 | 0000008     | ibase 3
        """,
    )


def test_tracts_take_their_number_from_the_long_name_only_if_they_have_none(check):
    check(
        "tracts",
        ibsp="""
            instance | zzfld00000t | zzfld00001o
            1        | 0000012     | T-19-001-99
            2        | 0000000     | T-19-001-34
            3        |             | T-19-001-56.0
            4        | 12X         | T-19-001-78
            5        |             |
        """,
        gives="""
            instance | tract_number
            1        | 0000012
            2        | 0000034
            3        | 0000056
            4        |
            5        | 0000000
        """,
    )


def test_tracts_fill_in_a_missing_status_date_or_user(check):
    check(
        "tracts",
        ibsp="""
            zzfld0000b8 | crtim               | uptim               | crnam | upnam
            IACT        | 2020-01-02 03:04:05 | 2021-06-07 23:59:59 | ANN   | BOB
            ????        | 2020-01-02 03:04:05 |                     | ANN   | 0
                        |                     | 2021-06-07 23:59:59 | )     |
            DELE        |                     |                     |       |
        """,
        gives="""
            data_status_code | creation_date | last_change_date | last_change_user_name
            I                | 2020-01-02    | 2021-06-07       | BOB
            A                | 2020-01-02    | 2020-01-02       | ANN
            A                | 2021-06-07    | 2021-06-07       | BLANK
            D                | 9999-12-31    | 9999-12-31       | BLANK
        """,
    )


def test_farm_years_are_those_of_the_period(check):
    check(
        "farm_years",
        county_office_control="""
            county_office_control_identifier | state_fsa_code | county_fsa_code
            1                                | 19             | 001
        """,
        farm="""
            farm_identifier | county_office_control_identifier | farm_number
            10              | 1                                | 0000007
            20              | 2                                | 0000008
        """,
        farm_year="""
            farm_year_identifier | farm_identifier | time_period_identifier
            100                  | 10              | 28
            101                  | 10              | 29
            200                  | 20              | 29
        """,
        gives="""
            state_fsa_code | county_fsa_code | farm_number | farm_identifier | farm_year_identifier
            19             | 001             | 0000007     | 10              | 101
        """,
    )


def test_tract_years_need_the_tract_to_be_at_its_farms_office(check):
    check(
        "tract_years",
        farm_years="""
            farm_year_identifier | farm_number | county_office_control_identifier
            101                  | 0000007     | 1
        """,
        tract="""
            tract_identifier | tract_number | county_office_control_identifier
            30               | 0000012      | 1
            40               | 0000034      | 2
        """,
        tract_year="""
            tract_year_identifier | farm_year_identifier | tract_identifier
            300                   | 100                  | 30
            301                   | 101                  | 30
            401                   | 101                  | 40
        """,
        gives="""
            farm_number | tract_number | tract_year_identifier
            0000007     | 0000012      | 301
        """,
    )


def test_farm_candidates_are_the_current_operators_of_active_farms(check):
    check(
        "farm_candidates",
        farms="""
            ibase | ib_guid_16 | zzfld0000ai | zzfld0000ez | crtim               | crnam | upnam
            1     | FARM1      | ACTV        | GF          | 2020-01-02 03:04:05 | ANN   | 0
            2     | FARM2      | IACT        |             |                     |       |
        """,
        ibpart="""
            segment | segment_recno | partnerset | valto
            1       | FARM1         | CURRENT    | 9999-12-31 23:59:59
            1       | FARM1         | ENDED      | 2020-12-31 23:59:59
            2       | FARM1         | OF_A_TRACT | 9999-12-31 23:59:59
            1       | FARM2         | CURRENT    | 9999-12-31 23:59:59
        """,
        crmd_partner="""
            guid       | partner_fct | partner_no
            CURRENT    | ZOPTR       | A
            CURRENT    | ZFARMONR    | B
            ENDED      | ZOPTR       | C
            OF_A_TRACT | ZOPTR       | D
        """,
        gives="""
            ibase | partner_no | producer_involvement_code | farm_producer_hel_exception_code | last_change_user_name
            1     | A          | 160                       | 3                                | ANN
        """,
    )


def test_tract_candidates_are_the_current_owners_and_tenants_of_a_farms_current_tracts(check):
    check(
        "tract_candidates",
        farms="""
            ibase | farm_number
            1     | 0000007
        """,
        ibst="""
            ibase | parent | instance | valto
            1     | 0      | 11       | 9999-12-31 23:59:59
            1     | 0      | 12       | 2020-12-31 23:59:59
            1     | 11     | 13       | 9999-12-31 23:59:59
        """,
        tracts="""
            client | instance | tract_number
            100    | 11       | 0000011
            100    | 12       | 0000012
            100    | 13       | 0000013
        """,
        ibin="""
            client | instance | ibase | in_guid
            100    | 11       | 5     | TRACT
            200    | 11       | 6     | TRACT
            100    | 12       | 1     | TRACT
            100    | 13       | 1     | TRACT
        """,
        ibpart="""
            segment | segment_recno | partnerset | valto
            2       | TRACT         | CURRENT    | 9999-12-31 23:59:59
            2       | TRACT         | OTHER      | 2020-12-31 23:59:59
            1       | TRACT         | OTHER      | 9999-12-31 23:59:59
        """,
        crmd_partner="""
            guid    | partner_fct | partner_no
            CURRENT | ZFARMONR    | A
            CURRENT | ZOTNT       | B
            CURRENT | ZOPTR       | C
            OTHER   | ZOTNT       | D
        """,
        gives="""
            farm_number | tract_number | component_ibase | partner_no | producer_involvement_code
            0000007     | 0000011      | 5               | A          | 162
            0000007     | 0000011      | 5               | B          | 163
        """,
    )


CUSTOMERS = """
    partner_guid | partner | core_customer_identifier
    A            | 1       | 501
    B            | 2       |
    C            | 3       | 503
"""
OFFICES = """
    state_fsa_code | county_fsa_code
    19             | 001
"""
FARM_YEARS = """
    state_fsa_code | county_fsa_code | farm_number | farm_year_identifier
    19             | 001             | 0000007     | 101
"""


def test_farm_outcomes_give_the_farm_year_or_the_first_reason_to_reject(check):
    check(
        "farm_outcomes",
        farm_candidates="""
            ibase | partner_no | farm_state | farm_county | farm_number
            1     | A          | 19         | 001         | 0000007
            2     | X          | 19         | 999         |
            3     | B          | 19         | 999         |
            4     | A          | 19         | 999         |
            5     | A          | 19         | 999         | 0000007
            6     | A          | 19         | 001         | 0000008
        """,
        customers=CUSTOMERS,
        offices=OFFICES,
        farm_years=FARM_YEARS,
        gives="""
            ibase | reason              | core_customer_identifier | farm_year_identifier | time_period_identifier
            1     |                     | 501                      | 101                  | 29
            2     | unknown_customer    |                          |                      | 29
            3     | bad_customer_number |                          |                      | 29
            4     | bad_number          | 501                      |                      | 29
            5     | unknown_office      | 501                      |                      | 29
            6     | unknown_farm_year   | 501                      |                      | 29
        """,
    )


def test_tract_outcomes_give_the_tract_year_and_details_or_the_first_reason_to_reject(check):
    check(
        "tract_outcomes",
        tract_candidates="""
            ibase | instance | component_ibase | partner_no | farm_state | farm_county | farm_number | tract_number
            1     | 11       | 5               | A          | 19         | 001         | 0000007     | 0000011
            2     | 11       | 5               | X          | 19         | 999         | 0000008     |
            3     | 11       | 5               | B          | 19         | 999         | 0000008     |
            4     | 11       | 5               | C          | 19         | 999         | 0000008     |
            5     | 11       | 5               | A          | 19         | 999         | 0000008     |
            6     | 11       | 5               | A          | 19         | 999         | 0000008     | 0000011
            7     | 11       | 5               | A          | 19         | 001         | 0000008     | 0000011
            8     | 11       | 5               | A          | 19         | 001         | 0000007     | 0000012
        """,
        customers=CUSTOMERS,
        z_ibase_comp_detail="""
            instance | ibase | prod_objnr
            11       | 5     | PRODUCT
            11       | 1     | ANOTHER
        """,
        comm_pr_frg_rel="""
            product_guid | fragment_guid
            PRODUCT      | FRAGMENT
            ANOTHER      | ANOTHERS
        """,
        zmi_farm_partn="""
            frg_guid | zzk0011 | zz0010 | valid_from
            FRAGMENT | 1       | GF     | 2020-01-02 03:04:05
            ANOTHERS | 3       | LT     | 2021-01-02 03:04:05
        """,
        offices=OFFICES,
        farm_years=FARM_YEARS,
        tract_years="""
            state_fsa_code | county_fsa_code | farm_number | tract_number | tract_year_identifier
            19             | 001             | 0000007     | 0000011      | 301
        """,
        gives="""
            ibase | reason              | tract_year_identifier | tract_producer_hel_exception_code
            1     |                     | 301                   | 31
            2     | unknown_customer    |                       |
            3     | bad_customer_number |                       |
            4     | no_partner_detail   |                       |
            5     | bad_number          |                       | 31
            6     | unknown_office      |                       | 31
            7     | unknown_farm_year   |                       | 31
            8     | unknown_tract_year  |                       | 31
        """,
    )


def test_period_names_are_the_program_years(check):
    check(
        "period_names",
        time_period="""
            time_period_identifier | time_period_name | data_status_code
            28                     | 2026             | I
            29                     | 2027             | A
            30                     | Undated          | A
            31                     | 2028             |""",
        gives="""
            period | program_year | is_active
            28     | 2026         | false
            29     | 2027         | true
            31     | 2028         | false""",
    )


@pytest.mark.parametrize(
    ("as_of", "gives"),
    [
        ("2026-08-31", "period | reason | warning \n 28 | |"),
        (
            "2026-09-30",
            "period | warning \n 28 | Program year 2027 starts on 1 October, but farm_year has no rows for it.",
        ),
        ("2026-10-01", "period | reason | warning \n 29 | |"),
        ("2027-09-01", "warning \n Program year 2028 starts on 1 October, but time_period has 2 active rows for it."),
        (
            "2027-10-01",
            "reason \n time_period has 2 active rows (31, 32) for program year 2028 (as_of 2027-10-01). It needs "
            "exactly one period named 2028 with status A: correct that in PostgreSQL and run again.",
        ),
    ],
)
def test_period_is_the_one_active_row_of_the_program_year(check, as_of, gives):
    periods = """
        period | program_year | is_active
        28     | 2026         | true
        29     | 2027         | true
        30     | 2027         | false
        31     | 2028         | true
        32     | 2028         | true"""
    farm_years = "time_period_identifier \n 28 \n 30"
    check("period", as_of=date.fromisoformat(as_of), period_names=periods, farm_year=farm_years, gives=gives)


def test_tract_producer_year_has_all_outcomes(check):
    rows = "ibase | reason \n 1 | \n 2 | bad_number"
    check("tract_producer_year", tract_outcomes=rows, gives=rows)


def test_farm_producer_year_has_all_outcomes(check):
    rows = "ibase | reason \n 1 | \n 2 | bad_number"
    check("farm_producer_year", farm_outcomes=rows, gives=rows)
