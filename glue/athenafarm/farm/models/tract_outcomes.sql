-- Each candidate with its details and tract years, or with the first reason to reject it.
WITH details AS (
    SELECT
        components.instance,
        components.ibase,
        zmi_farm_partn.zzk0011,
        DATE(zmi_farm_partn.valid_from) AS producer_involvement_start_date, -- The day on which the involvement began. From zmi_farm_partn.valid_from.
        DATE(zmi_farm_partn.valid_to) AS producer_involvement_end_date, -- The day on which the involvement ends. From zmi_farm_partn.valid_to.
        DATE(zmi_farm_partn.zz0013) AS hel_appeals_exhausted_date, -- The day on which appeals on highly erodible land ran out. From zmi_farm_partn.zz0013.
        DATE(zmi_farm_partn.zz0014) AS cw_appeals_exhausted_date, -- The day on which appeals on converted wetland ran out. From zmi_farm_partn.zz0014.
        DATE(zmi_farm_partn.zz0015) AS pcw_appeals_exhausted_date, -- The day on which appeals on planted converted wetland ran out. From zmi_farm_partn.zz0015.
        :tract_hel[zmi_farm_partn.zz0010] AS tract_producer_hel_exception_code, -- The exception for highly erodible land. From zmi_farm_partn.zz0010.
        :tract_cw[zmi_farm_partn.zz0011] AS tract_producer_cw_exception_code, -- The exception for converted wetland. From zmi_farm_partn.zz0011.
        :tract_pcw[zmi_farm_partn.zz0012] AS tract_producer_pcw_exception_code, -- The exception for planted converted wetland. From zmi_farm_partn.zz0012.
        :tract_rma_hel[zmi_farm_partn.zz0016] AS tract_producer_rma_hel_exception_code, -- Crop insurance's exception for highly erodible land. From zmi_farm_partn.zz0016.
        :tract_rma_cw[zmi_farm_partn.zz0017] AS tract_producer_rma_cw_exception_code, -- Crop insurance's exception for converted wetland. From zmi_farm_partn.zz0017.
        :tract_pcw[zmi_farm_partn.zz0018] AS tract_producer_rma_pcw_exception_code -- Crop insurance's exception for planted converted wetland. From zmi_farm_partn.zz0018.
    FROM z_ibase_comp_detail AS components
    INNER JOIN comm_pr_frg_rel AS fragments ON components.prod_objnr = fragments.product_guid
    INNER JOIN zmi_farm_partn ON fragments.fragment_guid = zmi_farm_partn.frg_guid
),

farms_with_year AS (
    SELECT state_fsa_code, county_fsa_code, farm_number
    FROM farm_years
    GROUP BY state_fsa_code, county_fsa_code, farm_number
)

SELECT
    candidates.*,
    CASE
        WHEN customers.partner_guid IS NULL THEN 'unknown_customer'
        WHEN customers.core_customer_identifier IS NULL THEN 'bad_customer_number'
        WHEN details.zzk0011 IS NULL THEN 'no_partner_detail'
        WHEN CONCAT(candidates.farm_state, candidates.farm_county, candidates.farm_number, candidates.tract_number) IS NULL
            THEN 'bad_number'
        WHEN offices.state_fsa_code IS NULL THEN 'unknown_office'
        WHEN farms_with_year.farm_number IS NULL THEN 'unknown_farm_year'
        WHEN tract_years.tract_year_identifier IS NULL THEN 'unknown_tract_year'
    END AS reason, -- The first reason why the candidate cannot become a row.
    customers.core_customer_identifier,
    :period AS time_period_identifier, -- The period, which stands for a program year. From time_period.
    tract_years.farm_identifier,
    tract_years.tract_year_identifier,
    details.producer_involvement_start_date,
    details.producer_involvement_end_date,
    details.hel_appeals_exhausted_date,
    details.cw_appeals_exhausted_date,
    details.pcw_appeals_exhausted_date,
    details.tract_producer_hel_exception_code,
    details.tract_producer_cw_exception_code,
    details.tract_producer_pcw_exception_code,
    details.tract_producer_rma_hel_exception_code,
    details.tract_producer_rma_cw_exception_code,
    details.tract_producer_rma_pcw_exception_code
FROM tract_candidates AS candidates
LEFT JOIN customers ON candidates.partner_no = customers.partner_guid
-- The partner is part of the join: on the tract alone, one with thousands of owners would be quadratic.
LEFT JOIN details
    ON candidates.instance = details.instance
    AND candidates.component_ibase = details.ibase
    AND customers.partner = details.zzk0011
LEFT JOIN offices
    ON candidates.farm_state = offices.state_fsa_code AND candidates.farm_county = offices.county_fsa_code
LEFT JOIN farms_with_year
    ON candidates.farm_state = farms_with_year.state_fsa_code
    AND candidates.farm_county = farms_with_year.county_fsa_code
    AND candidates.farm_number = farms_with_year.farm_number
LEFT JOIN tract_years
    ON candidates.farm_state = tract_years.state_fsa_code
    AND candidates.farm_county = tract_years.county_fsa_code
    AND candidates.farm_number = tract_years.farm_number
    AND candidates.tract_number = tract_years.tract_number
