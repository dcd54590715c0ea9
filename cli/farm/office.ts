/** The flags --state and --county. */
import { InvalidArgumentError } from "commander";
import { UsageError } from "../../common/errors";
import type { OfficeFilter } from "./answers";

/** The FIPS numbers. The Pacific and Virgin Islands are left out, since the agency's numbers for them may differ. */
const STATES = `
  AL01 AK02 AZ04 AR05 CA06 CO08 CT09 DE10 DC11 FL12 GA13 HI15 ID16 IL17 IN18 IA19 KS20 KY21 LA22 ME23 MD24 MA25 MI26
  MN27 MS28 MO29 MT30 NE31 NV32 NH33 NJ34 NM35 NY36 NC37 ND38 OH39 OK40 OR41 PA42 RI44 SC45 SD46 TN47 TX48 UT49 VT50
  VA51 WA53 WV54 WI55 WY56 PR72`;

const NUMBERS = new Map(STATES.match(/\w+/g)?.map((entry) => [entry.slice(0, 2), entry.slice(2)]));

/** Any text with a digit passes, since SAP may hold a number that is unreadable, and people ask about that too. */
export function stateNumber(text: string): string {
  const number = /\d/.test(text) ? text.trim() : NUMBERS.get(text.trim().toUpperCase());
  if (number) return number;
  throw new InvalidArgumentError("It must be a number such as 19, or a state's postal code such as IA.");
}

export function countyNumber(text: string): string {
  if (/\d/.test(text)) return text.trim();
  throw new InvalidArgumentError("It must be the county's number, such as 1 or 001.");
}

export function officeOf({ state, county }: OfficeFilter): OfficeFilter {
  if (county === undefined || state !== undefined) return { state, county };
  throw new UsageError("--county needs --state, since each state numbers its own counties.");
}

/** Such as " in state 19, county 1". It is empty if no office was named. */
export function inOffice({ state, county }: OfficeFilter): string {
  return state === undefined ? "" : ` in state ${state}${county === undefined ? "" : `, county ${county}`}`;
}
