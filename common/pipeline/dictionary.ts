/** A project's tables, views and checks. The other side is glue/athenafarm/operate/dictionary.py. */

export interface Entry {
  readonly name: string;
  /** `files` and `postgres` are the two kinds of source. */
  readonly kind: "model" | "rejects" | "files" | "postgres" | "view" | "check";
  readonly description: string;
  /** The tables and views that its SQL names. */
  readonly reads: readonly string[];
}

export interface TableEntry extends Entry {
  readonly key: readonly string[];
  /** The column by which it is kept per period. */
  readonly period: string | null;
  readonly columns: readonly Readonly<Record<"name" | "type" | "description", string>>[];
  /** Those that read it, also through views. */
  readonly checks: readonly string[];
}

export interface Dictionary {
  readonly tables: readonly TableEntry[];
  readonly views: readonly Entry[];
  readonly checks: readonly (Entry & { readonly level: string })[];
}
