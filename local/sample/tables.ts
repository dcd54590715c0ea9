import { SHIPPED } from "../../common/pipeline/shipped";

const { contract, models } = SHIPPED;

export interface Table {
  readonly name: string;
  readonly key: readonly string[];
  readonly nullableKey?: readonly string[];
  /** The kind of each column's values. */
  readonly columns: Readonly<Record<string, string>>;
}

function named(tables: Record<string, Omit<Table, "name">>): readonly Table[] {
  return Object.entries(tables).map(([name, table]) => ({ name, ...table }));
}

export const SAP_TABLES = named(contract.sap);
export const REFERENCE_TABLES = named(contract.reference);
export const TARGET_TABLES = (Object.keys(models) as (keyof typeof models)[]).map((name): Table => ({
  name,
  key: models[name].key,
  columns: contract.gold[name].columns,
}));

export function inPostgres({ name }: Table): string {
  return `${name === "but000" ? contract.postgres.customerSchema : contract.postgres.schema}.${name}`;
}
