/** Help texts and descriptions are plain text, in which only `code` and a page of the manual are marked up. */
export function prose(text: string): string {
  return text
    .split(/(`[^`]*`)/)
    .map((part, index) => (index % 2 === 1 ? part : part.replace(/[*<[]|(?<![a-z\d])_/gi, "\\$&")))
    .join("")
    .replace(/docs\/(([\w-]+\.md)(#[\w-]+)?)/g, "[$2]($1)");
}

export const code = (text: string): string => `\`${text}\``;

export const capitalized = (text: string): string => text.charAt(0).toUpperCase() + text.slice(1);

/** Without rows there is no table. */
export function table(header: readonly string[], rows: readonly (readonly string[])[]): string {
  if (rows.length === 0) return "";
  const line = (cells: readonly string[]): string =>
    `| ${cells.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |`;
  return [header, header.map(() => "---"), ...rows].map(line).join("\n");
}

export const paragraphs = (...parts: string[]): string => parts.filter(Boolean).join("\n\n");
