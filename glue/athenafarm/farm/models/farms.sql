-- One row per SAP farm. All candidates for one gold key come from farms with the same farm_key.
WITH checked AS (
    SELECT
        *,
        -- Ingest pads a readable number, and leaves any other as it came.
        IF(zzfld000002 RLIKE '^[0-9]{2}$', zzfld000002, NULL) AS state_fsa_code, -- The state of the farm's office. From ibib.zzfld000002.
        IF(zzfld000003 RLIKE '^[0-9]{3}$', zzfld000003, NULL) AS county_fsa_code, -- The county of the farm's office. From ibib.zzfld000003.
        IF(zzfld000000 RLIKE '^[0-9]{7}$', zzfld000000, NULL) AS farm_number -- The farm's number, in 7 digits. From ibib.zzfld000000.
    FROM ibib
)

SELECT
    *,
    COALESCE(CONCAT(state_fsa_code, '-', county_fsa_code, '-', farm_number), CONCAT('ibase ', ibase)) AS farm_key -- The farm's state, county and number, as in 19-001-0001234. It is not synced.
FROM checked
