import { shorten } from "../common/wording";

/** A longer word, such as a path, is cut after all: without it, too little would be left. */
const LONGEST_WORD = 60;

/** Cuts text to `length` at most, after a whole word. */
export function excerpt(text: string, length: number): string {
  if (text.length <= length) return text;
  const end = text.slice(0, length - 3).search(/\s+\S*$/);
  return end > Math.max(0, length - LONGEST_WORD) ? `${text.slice(0, end)} ...` : shorten(text, length);
}
