-- One row per SAP tract, with its number and the values that all of its producers share.
WITH named_tracts AS (
    SELECT
        *,
        -- The long name is like "T-19-001-1234". A number that is there but unreadable has no fallback.
        COALESCE(
            NULLIF(zzfld00000t, '0000000'),
            NULLIF(TRIM(SPLIT_PART(zzfld00001o, '-', 4)), ''),
            '0'
        ) AS given_number
    FROM ibsp
)

SELECT
    client,
    instance,
    LPAD(NULLIF(REGEXP_EXTRACT(given_number, '^0*([0-9]{1,7})(?:[.]0+)?$'), ''), 7, '0') AS tract_number,
    IF(zzfld00001z RLIKE '^[0-9]{2}$', zzfld00001z, NULL) AS state_fsa_code,
    IF(zzfld000020 RLIKE '^[0-9]{3}$', zzfld000020, NULL) AS county_fsa_code,
    COALESCE(:tract_status[zzfld0000b8], 'A') AS data_status_code,
    COALESCE(DATE(crtim), DATE(uptim), DATE '9999-12-31') AS creation_date,
    COALESCE(DATE(uptim), DATE(crtim), DATE '9999-12-31') AS last_change_date,
    CASE
        WHEN upnam NOT IN ('0', ')') THEN upnam
        WHEN crnam NOT IN ('0', ')') THEN crnam
        ELSE 'BLANK'
    END AS last_change_user_name
FROM named_tracts
