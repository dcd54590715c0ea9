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
    client, -- SAP's client.
    instance, -- SAP's number for the tract.
    LPAD(NULLIF(REGEXP_EXTRACT(given_number, '^0*([0-9]{1,7})(?:[.]0+)?$'), ''), 7, '0') AS tract_number, -- The tract's number, in 7 digits. From ibsp.zzfld00000t. If that is NULL or zero, from the fourth part of zzfld00001o. Else 0000000.
    IF(zzfld00001z RLIKE '^[0-9]{2}$', zzfld00001z, NULL) AS state_fsa_code, -- The state in which the tract lies, which may differ from that of its farm's office. From ibsp.zzfld00001z.
    IF(zzfld000020 RLIKE '^[0-9]{3}$', zzfld000020, NULL) AS county_fsa_code, -- The county in which the tract lies, which may differ from that of its farm's office. From ibsp.zzfld000020.
    COALESCE(:tract_status[zzfld0000b8], 'A') AS data_status_code, -- A active, I inactive, D deleted or P pending. From ibsp.zzfld0000b8: ACTV, IACT, DELE or PEND. Any other gives A.
    COALESCE(DATE(crtim), DATE(uptim), DATE '9999-12-31') AS creation_date, -- The day on which SAP created the tract. From ibsp.crtim, else uptim, else 9999-12-31 (assumed).
    COALESCE(DATE(uptim), DATE(crtim), DATE '9999-12-31') AS last_change_date, -- The day on which SAP last changed the tract. From ibsp.uptim, else crtim, else 9999-12-31 (assumed).
    CASE
        WHEN upnam NOT IN ('0', ')') THEN upnam
        WHEN crnam NOT IN ('0', ')') THEN crnam
        ELSE 'BLANK'
    END AS last_change_user_name -- Who last changed the tract: the first of ibsp.upnam and crnam that is not NULL, '0' or ')'. Else BLANK.
FROM named_tracts
