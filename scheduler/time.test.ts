import { parseInstant } from "./time";

test("an instant without an offset is UTC, and a bare time or impossible day is none", () => {
  expect(parseInstant("2026-03-08T07:00")).toBe(parseInstant("2026-03-08T01:00:00-06:00"));
  expect(["07:00", "2026-02-30", "tomorrow"].map((text) => parseInstant(text))).toEqual([
    undefined,
    undefined,
    undefined,
  ]);
});
