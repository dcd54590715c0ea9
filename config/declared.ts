/** A project's whole declaration: its config, laid over that of the shipped project unless it leaves that out. */
import { SHIPPED } from "../common/pipeline/shipped";
import type { Config } from "./schema";

type Contract = NonNullable<Config["contract"]>;

export type Model = NonNullable<Config["models"]>[string];

export interface Declared {
  readonly period: NonNullable<Config["period"]>;
  /** The shipped ones come first. */
  readonly models: Readonly<Record<string, Model>>;
  readonly contract: Required<Contract>;
}

const NOTHING: Declared = {
  period: {},
  models: {},
  contract: { postgres: { schema: "public" }, sap: {}, reference: {}, gold: {}, codes: {}, reasons: {} },
};

const SHIPPED_PROJECT = { period: SHIPPED.period, models: SHIPPED.models, contract: SHIPPED.contract } as Declared;

const isObject = (value: unknown): value is Record<string, unknown> => value instanceof Object && !Array.isArray(value);

/** As `overlaid` in the jobs' runtime/resources.py. */
function overlaid(base: unknown, override: unknown): unknown {
  if (override === undefined) return base;
  if (!isObject(base) || !isObject(override)) return override;
  const merged = new Map(Object.entries(base));
  for (const [key, value] of Object.entries(override)) merged.set(key, overlaid(merged.get(key), value));
  return Object.fromEntries(merged);
}

export const usesShipped = (config: Config): boolean => config.farm !== false;

/** What the config adds to. */
export const shippedIn = (config: Config): Declared => (usesShipped(config) ? SHIPPED_PROJECT : NOTHING);

export function declaredIn(config: Config): Declared {
  const { period, models, contract } = config;
  const merged = overlaid(shippedIn(config), { period, models, contract }) as Declared;
  // A code table is replaced whole, or no code could ever be taken out.
  return { ...merged, contract: { ...merged.contract, codes: { ...merged.contract.codes, ...contract?.codes } } };
}

/** The part of the jobs' settings that declares the project. They merge it with the shipped one themselves. */
export function projectSettings({ farm, period, models, checks }: Config): object {
  return { farm, period, models, checks };
}

/** The models that the config adds. An entry for a shipped one only changes it. */
export function ownModels(config: Config): string[] {
  return Object.keys(config.models ?? {}).filter((name) => !Object.hasOwn(shippedIn(config).models, name));
}

/** The tables that a model has in gold. */
export const tablesOf = (name: string, { rejects }: Model): string[] => (rejects ? [name, `${name}_rejects`] : [name]);

export const hasFileSources = (config: Config): boolean => Object.keys(declaredIn(config).contract.sap).length > 0;

export const hasReferenceTables = (config: Config): boolean =>
  Object.keys(declaredIn(config).contract.reference).length > 0;

export const hasSyncedModels = (config: Config): boolean =>
  Object.values(declaredIn(config).models).some(({ syncTo }) => syncTo);

export const usesPostgres = (config: Config): boolean => hasReferenceTables(config) || hasSyncedModels(config);
