import type { System } from "../../common/pipeline/answers";
import { SHIPPED } from "../../common/pipeline/shipped";
import { WORDING } from "../commands/operate/last-change";
import { UNEXPLAINED } from "../commands/operate/rejects";

export const FARM_WORDING = {
  ...WORDING,
  sap: "SAP",
  firstLoad: "That was the first load of the program year.",
  notTraced: "To see which source row caused that, ask about this farm, tract and customer alone.",
};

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
export const meaningOf = (
  reason: string,
  meanings: Readonly<Record<string, string>> = SHIPPED.contract.reasons,
): string => meanings[reason] ?? UNEXPLAINED;

export const plainMeaningOf = (reason: string): string => FOR_OFFICES[reason]?.[0] ?? meaningOf(reason);

export function whereToMend(reason: string): string {
  const [, ...systems] = FOR_OFFICES[reason] ?? [];
  return systems.map((system) => FARM_WORDING[system as System]).join(" or ") || "the project's models";
}
