import { DateTime } from "luxon";

export function toIso(instant: number): string {
  return new Date(instant).toISOString().replace(".000Z", "Z");
}

/** As in `Fri 25 Dec 2026 01:00 CST`. */
export function formatInstant(instant: number, zone: string): string {
  return DateTime.fromMillis(instant, { zone, locale: "en-US" }).toFormat("ccc d LLL yyyy HH:mm ZZZZ");
}

/** Reads ISO 8601, also with a space for the T. Without an offset it is a time in `zone`, never in the host's. */
export function parseInstant(text: string, zone = "UTC"): number | undefined {
  const parsed = DateTime.fromISO(text.trim().replace(/ +/, "T"), { zone });
  return parsed.isValid && /^\d{4}-/.test(text.trim()) ? parsed.toMillis() : undefined;
}
