-- One row per active farm and operator. SAP keeps ended links; only those valid to 9999-12-31 still hold.
SELECT
    farms.ibase, -- SAP's number for the farm.
    ibpart.partnerset, -- The GUID of the set of partners.
    crmd_partner.partner_fct, -- The partner's function in SAP.
    crmd_partner.partner_no, -- The partner's GUID.
    farms.farm_key,
    farms.state_fsa_code AS farm_state,
    farms.county_fsa_code AS farm_county,
    farms.state_fsa_code,
    farms.county_fsa_code,
    farms.farm_number,
    :farm_involvement[crmd_partner.partner_fct] AS producer_involvement_code, -- 160, for an operator. From crmd_partner.partner_fct: ZOPTR.
    'A' AS data_status_code, -- Always A, for active.
    COALESCE(DATE(farms.crtim), DATE(farms.uptim), DATE '9999-12-31') AS creation_date, -- The day on which SAP created the farm. From ibib.crtim, else uptim, else 9999-12-31 (assumed).
    COALESCE(DATE(farms.uptim), DATE(farms.crtim), DATE '9999-12-31') AS last_change_date, -- The day on which SAP last changed the farm. From ibib.uptim, else crtim, else 9999-12-31 (assumed).
    CASE
        WHEN farms.upnam NOT IN ('0', ')') THEN farms.upnam
        WHEN farms.crnam NOT IN ('0', ')') THEN farms.crnam
        ELSE 'BLANK'
    END AS last_change_user_name, -- Who last changed the farm: the first of ibib.upnam and crnam that is not NULL, '0' or ')'. Else BLANK.
    DATE(farms.zzfld0000ut) AS hel_appeals_exhausted_date, -- The day on which appeals on highly erodible land ran out. From ibib.zzfld0000ut.
    DATE(farms.zzfld0000uu) AS cw_appeals_exhausted_date, -- The day on which appeals on converted wetland ran out. From ibib.zzfld0000uu.
    DATE(farms.zzfld0000uv) AS pcw_appeals_exhausted_date, -- The day on which appeals on planted converted wetland ran out. From ibib.zzfld0000uv.
    :farm_hel[farms.zzfld0000ez] AS farm_producer_hel_exception_code, -- The exception for highly erodible land. From ibib.zzfld0000ez.
    :farm_cw[farms.zzfld0000f0] AS farm_producer_cw_exception_code, -- The exception for converted wetland. From ibib.zzfld0000f0.
    :farm_pcw[farms.zzfld0000f1] AS farm_producer_pcw_exception_code, -- The exception for planted converted wetland. From ibib.zzfld0000f1.
    :farm_hel[farms.zzfld0000v3] AS farm_producer_rma_hel_exception_code, -- Crop insurance's exception for highly erodible land. From ibib.zzfld0000v3.
    :farm_cw[farms.zzfld0000v4] AS farm_producer_rma_cw_exception_code, -- Crop insurance's exception for converted wetland. From ibib.zzfld0000v4.
    :farm_pcw[farms.zzfld0000v5] AS farm_producer_rma_pcw_exception_code -- Crop insurance's exception for planted converted wetland. From ibib.zzfld0000v5.
FROM farms
INNER JOIN ibpart ON farms.ib_guid_16 = ibpart.segment_recno
INNER JOIN crmd_partner ON ibpart.partnerset = crmd_partner.guid
WHERE farms.zzfld0000ai = 'ACTV'
    AND ibpart.segment = '1'
    AND DATE(ibpart.valto) = DATE '9999-12-31'
    AND MAP_CONTAINS_KEY(:farm_involvement, crmd_partner.partner_fct)
