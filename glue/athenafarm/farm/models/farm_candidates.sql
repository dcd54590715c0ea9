-- One row per active farm and operator. SAP keeps ended links; only those valid to 9999-12-31 still hold.
SELECT
    farms.ibase,
    ibpart.partnerset,
    crmd_partner.partner_fct,
    crmd_partner.partner_no,
    farms.farm_key,
    farms.state_fsa_code AS farm_state,
    farms.county_fsa_code AS farm_county,
    farms.state_fsa_code,
    farms.county_fsa_code,
    farms.farm_number,
    :farm_involvement[crmd_partner.partner_fct] AS producer_involvement_code,
    'A' AS data_status_code,
    COALESCE(DATE(farms.crtim), DATE(farms.uptim), DATE '9999-12-31') AS creation_date,
    COALESCE(DATE(farms.uptim), DATE(farms.crtim), DATE '9999-12-31') AS last_change_date,
    CASE
        WHEN farms.upnam NOT IN ('0', ')') THEN farms.upnam
        WHEN farms.crnam NOT IN ('0', ')') THEN farms.crnam
        ELSE 'BLANK'
    END AS last_change_user_name,
    DATE(farms.zzfld0000ut) AS hel_appeals_exhausted_date,
    DATE(farms.zzfld0000uu) AS cw_appeals_exhausted_date,
    DATE(farms.zzfld0000uv) AS pcw_appeals_exhausted_date,
    :farm_hel[farms.zzfld0000ez] AS farm_producer_hel_exception_code,
    :farm_cw[farms.zzfld0000f0] AS farm_producer_cw_exception_code,
    :farm_pcw[farms.zzfld0000f1] AS farm_producer_pcw_exception_code,
    :farm_hel[farms.zzfld0000v3] AS farm_producer_rma_hel_exception_code,
    :farm_cw[farms.zzfld0000v4] AS farm_producer_rma_cw_exception_code,
    :farm_pcw[farms.zzfld0000v5] AS farm_producer_rma_pcw_exception_code
FROM farms
INNER JOIN ibpart ON farms.ib_guid_16 = ibpart.segment_recno
INNER JOIN crmd_partner ON ibpart.partnerset = crmd_partner.guid
WHERE farms.zzfld0000ai = 'ACTV'
    AND ibpart.segment = '1'
    AND DATE(ibpart.valto) = DATE '9999-12-31'
    AND MAP_CONTAINS_KEY(:farm_involvement, crmd_partner.partner_fct)
