// Synthesizes a stack in memory, for unit tests. Import it before the stack, so that its mocks apply.
import { Testing } from "cdktf";
import type { Statement } from "../../config/policies/grants";
import { AthenafarmStack, type ConfigInput, parseConfig } from "../../index";

// The deploy test runs the real bundles, wheels and check of the SQL.
jest.mock("../../stacks/bundles", () => ({
  ...jest.requireActual("../../stacks/bundles"),
  bundle: (entry: string) => Buffer.from(entry),
}));
jest.mock("../../stacks/wheels", () => ({ fetchWheel: () => __filename }));
jest.mock("../../stacks/sql-check", () => ({ checkSql: () => undefined }));

export type Resource = Record<string, unknown>;

export function synth(settings: ConfigInput, projectFolder?: string) {
  const text = Testing.synth(new AthenafarmStack(Testing.app(), { config: parseConfig(settings), projectFolder }));
  const { resource, terraform }: { resource: Record<string, Record<string, Resource>>; terraform: Resource } =
    JSON.parse(text);
  const all = (type: string): Resource[] => Object.values(resource[`aws_${type}`] ?? {});
  const values = (type: string, field: string): unknown[] => all(type).map((each) => each[field]);
  const named = (type: string, end: string): Resource | undefined =>
    all(type).find((each) => String(each.name ?? each.alarm_name).endsWith(end));
  const statements = (role: string): Statement[] =>
    JSON.parse(String(named("iam_role_policy", role)?.policy)).Statement;
  return { text, resource, terraform, all, values, named, statements };
}
