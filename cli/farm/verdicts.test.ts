import type { Explanation, Producer } from "./answers";
import { stateNumber } from "./office";
import { verdicts } from "./verdicts";

const OWNER: Producer = {
  core_customer_identifier: 7,
  producer_involvement_code: 162,
  farm_key: "19-001-0001234",
  tract_number: "0000056",
  isAccepted: true,
  isInTable: true,
  reason: null,
  lastChange: { runId: "night-1", change: "unchanged" },
  changedAt: "2026-10-01T06:00:00Z",
};
const PLACE = "tract 56 of farm 1234 (state 19, county 001)";

const said = (explanation: Partial<Explanation>): string[][] =>
  verdicts({ customer: "7" }, { gold: { producers: [], droppedAt: null, steps: [], ...explanation } });

test("a producer who was removed comes first, with the source row and who can mend it", () => {
  const values = [{ column: "valto", old: "9999-12-31", new: null }];
  const removed: Producer = {
    ...OWNER,
    ...{ isAccepted: false, isInTable: false, lastChange: { runId: "night-1", change: "deleted" } },
    cause: {
      kind: "sources",
      rows: [{ system: "sap", table: "ibst", key: { ibase: "3" }, change: "updated", values }],
    },
  };
  expect(said({ producers: [OWNER, removed] })).toEqual([
    [
      `Customer 7 is no longer in gold as an owner of ${PLACE}.`,
      "It was removed on 2026-10-01 (run night-1).",
      "Cause: in SAP, the row of ibst with ibase 3 changed: valto from 9999-12-31 to empty.",
      "If that is wrong, it must be mended in SAP.",
    ],
    [
      `Customer 7 is in gold as an owner of ${PLACE}.`,
      "It has not changed since 2026-10-01 (run night-1). Its history begins there.",
    ],
  ]);
});

test("a closed year is told as it was, with no promise of a next run and no source to mend", () => {
  const reject = { ...OWNER, isAccepted: false, isInTable: false, lastChange: null, reason: "unknown_tract_year" };
  expect(said({ isClosed: true })).toEqual([
    ["Customer 7 is not in gold.", "That year is closed, and has neither a row nor a reject for it."],
  ]);
  expect(said({ isClosed: true, producers: [reject] })).toEqual([
    [
      `Customer 7 is not in gold as an owner of ${PLACE}.`,
      expect.stringMatching(/^It was a reject when the year closed, because the farm has no record/),
    ],
  ]);
});

test("a reject says since when, even if the history does not reach its start", () => {
  const rejectedSince = { runId: "night-1", at: "2026-10-01T06:00:00Z", isExact: false };
  const reject = { ...OWNER, isAccepted: false, isInTable: false, lastChange: null, rejectedSince };
  expect(said({ producers: [{ ...reject, reason: "unknown_tract_year" }] })[0]).toEqual([
    `Customer 7 is not in gold as an owner of ${PLACE}.`,
    expect.stringMatching(/^It has been rejected since 2026-10-01 or earlier, because the farm has no record/),
    "It must be mended in the reference tables.",
  ]);
});

test("a producer who left the table by becoming a reject gets one paragraph", () => {
  const out = { ...OWNER, isAccepted: false, isInTable: false };
  const producers: Producer[] = [
    { ...out, lastChange: { runId: "night-1", change: "deleted" } },
    { ...out, lastChange: null, reason: "no_partner_detail" },
  ];
  expect(said({ producers }).map((sentences) => sentences.join(" "))).toEqual([
    expect.stringMatching(/is no longer in gold .*no_partner_detail.* mended in SAP. It was removed on 2026-10-01/),
  ]);
});

test("an unknown number is not taken for a customer without farms", () => {
  expect(said({ isCustomerUnknown: true })[0]?.[0]).toBe(
    "Customer 7 is not in gold, because no customer has that number.",
  );
});

test("a customer who is not found in one state is not said to be missing from SAP", () => {
  const steps = [{ table: "ibib", on: "", rows: [], found: 0, followed: 0 }];
  expect(verdicts({ customer: "7", state: "19" }, { gold: { producers: [], droppedAt: "ibib", steps } })).toEqual([
    [
      "Customer 7 is not in gold for state 19, because SAP names the customer in no such role there.",
      "To look elsewhere, give only --customer.",
    ],
  ]);
});

test("a state is a number or a postal code", () => {
  expect(["IA", " al ", "wy", "PR", "19", "1A"].map(stateNumber)).toEqual(["19", "01", "56", "72", "19", "1A"]);
});
