import type { Statement } from "../../config/policies/grants";
import { ACCOUNT, type AwsCall } from "../support/moto";

/** What IAM is asked before a call goes through. */
export interface Need {
  readonly action: string;
  readonly resource: string;
  readonly context?: Readonly<Record<string, string>>;
}

const arn = (service: string, resource: string): string => `arn:aws:${service}:us-east-1:${ACCOUNT}:${resource}`;

function s3Needs({ method, url, body, headers }: AwsCall): Need[] {
  const [bucket, ...parts] = url.pathname.slice(1).split("/").map(decodeURIComponent);
  const on = (action: string, key = parts.join("/")): Need => ({ action, resource: `arn:aws:s3:::${bucket}/${key}` });
  const query = url.searchParams;
  if (headers["x-amz-copy-source"]) {
    const source = decodeURIComponent(String(headers["x-amz-copy-source"])).replace(/^\//, "");
    return [on("s3:PutObject"), { action: "s3:GetObject", resource: `arn:aws:s3:::${source}` }];
  }
  if (query.has("delete"))
    return [...String(body).matchAll(/<Key>(.*?)<\/Key>/g)].map(([, key]) => on("s3:DeleteObject", key));
  if (parts.join("") === "") {
    const action = query.has("uploads")
      ? "s3:ListBucketMultipartUploads"
      : query.has("location")
        ? "s3:GetBucketLocation"
        : "s3:ListBucket";
    return [{ action, resource: `arn:aws:s3:::${bucket}`, context: { "s3:prefix": query.get("prefix") ?? "" } }];
  }
  if (method === "DELETE") return [on(query.has("uploadId") ? "s3:AbortMultipartUpload" : "s3:DeleteObject")];
  if (method === "GET" || method === "HEAD") return [on("s3:GetObject")];
  return headers["if-match"] ? [on("s3:PutObject"), on("s3:GetObject")] : [on("s3:PutObject")];
}

type Fields = Record<string, string> & { TableInput?: { Name: string } };

function glueResources(operation: string, { JobName, DatabaseName, Name, TableInput }: Fields): string[] {
  if (JobName) return [`job/${JobName}`];
  if (operation.endsWith("Database")) return ["catalog", `database/${Name}`];
  return ["catalog", `database/${DatabaseName}`, `table/${DatabaseName}/${Name ?? TableInput?.Name ?? "*"}`];
}

/** Throws on a call that it does not know, so that none passes unchecked. */
export function needsOf(call: AwsCall): Need[] {
  if (call.service === "s3") return s3Needs(call);
  const target = call.headers["x-amz-target"];
  const fields: Fields = target
    ? JSON.parse(String(call.body))
    : Object.fromEntries(new URLSearchParams(String(call.body)));
  const operation = String(fields.Action ?? String(target).split(".").at(-1));
  const on = (resource: unknown): Need => ({ action: `${call.service}:${operation}`, resource: String(resource) });
  switch (call.service) {
    case "glue":
      return glueResources(operation, fields).map((resource) => on(arn("glue", resource)));
    case "states":
      return [on(fields.stateMachineArn ?? fields.executionArn)];
    case "secretsmanager":
      return [on(arn("secretsmanager", `secret:${fields.SecretId}-a1B2c3`))];
    case "sns":
      return [on(fields.TopicArn)];
    case "monitoring":
      return [
        {
          action: `cloudwatch:${operation}`,
          resource: "*",
          context: { "cloudwatch:namespace": String(fields.Namespace) },
        },
      ];
    default:
      throw new Error(`No rule says what ${call.service} ${operation} needs.`);
  }
}

/** What Step Functions calls for the tasks of a definition. */
export function needsOfDefinition(definition: string): Need[] {
  const needs: Need[] = [];
  JSON.parse(definition, (_key, state) => {
    if (state?.Type !== "Task") return state;
    const { JobName, FunctionName, Name } = state.Parameters;
    const [actions, resource] = {
      "glue:startJobRun.sync": [
        ["glue:StartJobRun", "glue:GetJobRun", "glue:GetJobRuns", "glue:BatchStopJobRun"],
        arn("glue", `job/${JobName}`),
      ],
      "aws-sdk:glue:getJobRuns": [["glue:GetJobRuns"], arn("glue", `job/${JobName}`)],
      "lambda:invoke": [["lambda:InvokeFunction"], FunctionName],
      "aws-sdk:glue:startCrawler": [["glue:StartCrawler"], arn("glue", `crawler/${Name}`)],
      "aws-sdk:glue:getCrawler": [["glue:GetCrawler"], arn("glue", `crawler/${Name}`)],
    }[String(state.Resource.split(":::")[1])] ?? [[`unknown task ${state.Resource}`], ""];
    needs.push(...actions.map((action: string) => ({ action, resource })));
    return state;
  });
  return needs;
}

function matches(patterns: string | readonly string[], value: string): boolean {
  const asRegExp = (pattern: string): string =>
    pattern
      .replace(/[.+^${}()|[\]\\]/g, "\\$&")
      .replaceAll("?", ".")
      .replaceAll("*", ".*");
  return [patterns].flat().some((pattern) => new RegExp(`^${asRegExp(pattern)}$`).test(value));
}

/** IAM's rules as far as our policies use them: Allow statements, wildcards and string conditions. */
export function isAllowed(statements: readonly Statement[], { action, resource, context = {} }: Need): boolean {
  const holds = ([operator, tests]: [string, Record<string, string | readonly string[]>]): boolean =>
    Object.entries(tests).every(([key, patterns]) => {
      const value = context[key];
      if (operator === "Null") return String(value === undefined) === patterns;
      return value !== undefined && matches(patterns, value);
    });
  return statements.some(
    (each) =>
      matches(each.Action, action) &&
      matches(each.Resource, resource) &&
      Object.entries(each.Condition ?? {}).every(holds),
  );
}
