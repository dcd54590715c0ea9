-- One row per tract, farm, and owner or tenant. SAP keeps ended links; only those valid to 9999-12-31 still hold.
SELECT
    farms.ibase, -- SAP's number for the farm.
    tracts.client,
    tracts.instance,
    ibpart.partnerset, -- The GUID of the set of partners.
    crmd_partner.partner_fct, -- The partner's function in SAP.
    crmd_partner.partner_no, -- The partner's GUID.
    farms.farm_key,
    farms.state_fsa_code AS farm_state,
    farms.county_fsa_code AS farm_county,
    farms.farm_number,
    tracts.tract_number,
    -- It may differ from the farm's, and leads to the details.
    ibin.ibase AS component_ibase,
    :tract_involvement[crmd_partner.partner_fct] AS producer_involvement_code, -- 162 for an owner, 163 for a tenant. From crmd_partner.partner_fct: ZFARMONR or ZOTNT.
    tracts.state_fsa_code,
    tracts.county_fsa_code,
    tracts.data_status_code,
    tracts.creation_date,
    tracts.last_change_date,
    tracts.last_change_user_name
FROM ibst
INNER JOIN farms ON ibst.ibase = farms.ibase
INNER JOIN tracts ON ibst.instance = tracts.instance
INNER JOIN ibin ON tracts.client = ibin.client AND tracts.instance = ibin.instance
INNER JOIN ibpart ON ibin.in_guid = ibpart.segment_recno
INNER JOIN crmd_partner ON ibpart.partnerset = crmd_partner.guid
WHERE ibst.parent = '0'
    AND DATE(ibst.valto) = DATE '9999-12-31'
    AND ibpart.segment = '2'
    AND DATE(ibpart.valto) = DATE '9999-12-31'
    AND MAP_CONTAINS_KEY(:tract_involvement, crmd_partner.partner_fct)
