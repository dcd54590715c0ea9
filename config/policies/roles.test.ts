import { ALL_OPTIONS } from "../../test/deploy/configs";
import { OTHER_JOBS } from "../../test/deploy/other-jobs";
import { parseConfig } from "../load";
import { placesOf } from "../places";
import type { ConfigInput } from "../schema";
import type { Statement } from "./grants";
import { planLakeGrants } from "./lake-formation";
import { planRoles, planSharedJobRole } from "./roles";

function deployment(settings: Partial<ConfigInput>) {
  const config = parseConfig({ ...ALL_OPTIONS, ...settings });
  return [config, placesOf(config, "123456789012")] as const;
}

/** Each single right: an action on a resource, under one value of a condition. */
function rightsOf(statements: readonly Statement[]): Set<string> {
  return new Set(
    statements.flatMap(({ Action, Resource, Condition }) => {
      const conditions = [Condition?.StringLike?.["s3:prefix"] ?? JSON.stringify(Condition ?? {})].flat();
      return Action.flatMap((action) => Resource.flatMap((arn) => conditions.map((it) => `${action} ${arn} ${it}`)));
    }),
  );
}

describe("one role for all jobs", () => {
  test("has exactly the rights of the jobs' own roles together", () => {
    const everything = deployment({ ownTables: OTHER_JOBS });
    const own = planRoles(...everything).filter(({ configKey }) => configKey.startsWith("jobs."));
    expect(rightsOf(planSharedJobRole(...everything).policy.Statement)).toEqual(
      rightsOf(own.flatMap(({ policy }) => policy.Statement)),
    );
  });

  test("fits into an inline policy", () => {
    expect(JSON.stringify(planSharedJobRole(...deployment({})).policy).length).toBeLessThan(10_240);
  });
});

describe("Lake Formation", () => {
  const grantsOf = (role: string, settings: Partial<ConfigInput> = {}) =>
    planLakeGrants(...deployment(settings)).filter((grant) => grant.role === role);
  const permissionsOf = (role: string) =>
    Object.fromEntries(grantsOf(role).map((it) => [it.on, it.permissions.join()]));

  test("lets a job change what it writes, and only read what it reads", () => {
    expect(permissionsOf("Transform-Farm-Producer-Year")).toEqual({
      raw: "DESCRIBE",
      "raw-tables": "DESCRIBE,SELECT",
      ref: "DESCRIBE",
      "ref-tables": "DESCRIBE,SELECT",
      gold: "DESCRIBE,CREATE_TABLE",
      "gold-tables": "DESCRIBE,SELECT,ALTER,DELETE,INSERT",
      warehouse: "DATA_LOCATION_ACCESS",
    });
    expect(permissionsOf(String(ALL_OPTIONS.goldReaders))).toEqual({
      gold: "DESCRIBE",
      "gold-tables": "DESCRIBE,SELECT",
    });
  });

  test("gives a shared role one grant for each resource, with all that any job needs", () => {
    const jobs = "arn:aws-us-gov:iam::123456789012:role/jobs";
    const grants = grantsOf(jobs, { roles: { jobs }, lakeFormation: { enabled: true } });
    expect(grants.map(({ permissions }) => permissions.length)).toEqual([2, 5, 2, 5, 2, 5, 2, 5]);
  });
});
