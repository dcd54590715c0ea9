/** Numbers, sizes and commands as people read them. */

export const count = (value: number): string => value.toLocaleString("en-US");

export const sum = (values: readonly number[]): number => values.reduce((total, value) => total + value, 0);

export function plural(value: number, noun: string): string {
  return `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
}

export function size(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return power === 0 ? `${bytes} B` : `${(bytes / 1000 ** power).toFixed(1)} ${"kMGT"[power - 1]}B`;
}

/** "3 no_price, 1 bad_number", without the zeros. */
export function tally(counts: Readonly<Record<string, number>> = {}): string {
  const found = Object.entries(counts).filter(([, value]) => value > 0);
  return found.map(([name, value]) => `${count(value)} ${name}`).join(", ");
}

/** A longer word, such as a path, is cut after all: without it, too little would be left. */
const LONGEST_WORD = 60;

/** Cuts text to `length` UTF-16 units at most, after a whole word, and never within a character. */
export function shorten(text: string, length: number): string {
  if (text.length <= length) return text;
  const start = text.slice(0, length - 3);
  const end = start.search(/(?<!\s)\s+\S*$/);
  return end > length - Math.min(LONGEST_WORD, length / 3)
    ? `${start.slice(0, end)} ...`
    : `${start.replace(/[\ud800-\udbff]$/, "")}...`;
}

/** A command that a POSIX shell reads back as exactly these words. */
export function shellCommand(words: readonly string[]): string {
  return words.map((word) => (/^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`)).join(" ");
}

export const capitalized = (text: string): string => text.charAt(0).toUpperCase() + text.slice(1);
