-- One row per partner GUID: of several, the lowest partner. Digits compare by value, and come before text.
WITH ranked AS (
    SELECT
        partner_guid,
        partner,
        bpext,
        ROW_NUMBER() OVER (
            PARTITION BY partner_guid
            ORDER BY IF(partner RLIKE '^[0-9]+$', LENGTH(partner), NULL) NULLS LAST, partner NULLS LAST, bpext NULLS LAST
        ) AS place
    FROM but000
    WHERE partner_guid IS NOT NULL
)

SELECT
    partner_guid,
    partner,
    -- bpext also holds DUPLICATE and 123_D. The cast gives NULL above 2,147,483,647.
    IF(bpext RLIKE '^[0-9]+$', TRY_CAST(bpext AS INT), NULL) AS core_customer_identifier -- The producer's customer number. From but000.bpext.
FROM ranked
WHERE place = 1
