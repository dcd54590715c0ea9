import type { Since, System } from "../../../common/pipeline/answers";
import { contract } from "../../../glue/athenafarm/farm/config.json";

const MEANINGS: Readonly<Record<string, string>> = contract.reasons;

export const SYSTEMS: Readonly<Record<System, string>> = { sap: "SAP", reference: "the reference tables" };

/** Each reason in an office's words, and where it can be mended. */
const FOR_OFFICES: Readonly<Record<string, readonly [string, ...System[]]>> = {
  unknown_customer: ["SAP names a partner who is not among the customers", "reference"],
  bad_customer_number: ["the customer's number is missing or is no usable number", "reference"],
  no_partner_detail: ["SAP links the customer to the tract, but has no details of that link", "sap"],
  bad_number: ["SAP's state, county, farm or tract number is missing or unreadable", "sap"],
  unknown_office: ["no county office has the state and county that SAP gives the farm", "sap", "reference"],
  unknown_farm_year: ["the office has no record of this farm for the program year", "reference"],
  unknown_tract_year: ["the farm has no record of this tract for the program year", "reference"],
};

/** A project's own model, or a deployment that is newer than this command, may give a reason that is not listed. */
export const meaningOf = (reason: string): string => MEANINGS[reason] ?? "see the model that gives this reason";

export const plainMeaningOf = (reason: string): string => FOR_OFFICES[reason]?.[0] ?? meaningOf(reason);

export function whereToMend(reason: string): string {
  const [, ...systems] = FOR_OFFICES[reason] ?? [];
  return systems.map((system) => SYSTEMS[system as System]).join(" or ") || "the project's models";
}

export function dayOf(since?: Since): string {
  return since?.at ? `${since.at.slice(0, 10)}${since.isExact ? "" : " or earlier"}` : "an unknown day";
}
