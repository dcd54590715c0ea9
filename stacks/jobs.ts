import { readFileSync } from "node:fs";
import { GlueJob } from "@cdktf/provider-aws/lib/glue-job";
import { Fn, TerraformLocal, Token } from "cdktf";
import { Construct } from "constructs";
import { base64, encodeArguments } from "../common/pipeline/json-arguments";
import { fileNameOf, WHEELS } from "../common/pipeline/wheels";
import { asksForCluster, jobsOf } from "../config/deployed-jobs";
import { jobArguments, touches } from "../config/job-arguments";
import { batchLogGroup } from "../config/other-jobs";
import { projectArguments, type ProjectFiles } from "../config/project";
import conventions from "../glue/athenafarm/conventions.json";
import { jobPackage, jobScript } from "./bundles";
import type { CaBundle } from "./ca-bundle";
import type { Code } from "./code";
import type { Context } from "./context";
import { extractFiles } from "./extract-files";
import { logGroup } from "./log-group";
import type { Roles } from "./roles";
import { fetchWheel } from "./wheels";
import { unescaped } from "./terraform";

export interface JobsProps extends Context {
  readonly code: Code;
  readonly roles: Roles;
  readonly caBundle: CaBundle;
  readonly connectionName: string;
  readonly projectFiles: ProjectFiles;
}

/** Glue's arguments are a map, so all settings travel in the value of one `--conf`. */
function sparkSettings({ config, places }: Context): string {
  const { name, sparkClass, sparkExtensions, onAws, properties } = conventions.catalog;
  const catalog = `spark.sql.catalog.${name}`;
  const settings = Object.entries({ ...onAws, warehouse: places.warehouse.uri, ...properties });
  return [
    `spark.sql.extensions=${sparkExtensions}`,
    `${catalog}=${sparkClass}`,
    ...settings.map(([key, value]) => `${catalog}.${key}=${value}`),
    // S3A otherwise asks us-east-2, which a VPC endpoint cannot reach.
    `spark.hadoop.fs.s3a.endpoint.region=${config.region}`,
  ].join(" --conf ");
}

export class Jobs extends Construct {
  constructor(scope: Construct, id: string, props: JobsProps) {
    super(scope, id);
    const { config, names, places, code, roles, caBundle, connectionName } = props;
    const library = code.add("athenafarm.zip", jobPackage());
    const wheels = WHEELS.map((wheel) => code.add(fileNameOf(wheel), readFileSync(fetchWheel(wheel))).uri);
    const project = projectArguments(props.projectFiles, (json) => code.add("project.json", json).uri);
    const edges = {
      warehouse: places.warehouse.uri,
      landing: places.landing.uri,
      secretId: names.secret,
      isCluster: asksForCluster(config),
    };

    for (const job of jobsOf(config)) {
      const logs = names.jobLogs(job.name);
      const groups = ["error", "output"].map((kind) =>
        logGroup(this, `${job.name}-${kind}`, config, `${logs}/${kind}`),
      );
      const isExtract = job.declaredBy === "extract";
      if (isExtract) groups.push(logGroup(this, `${job.name}-batches`, config, batchLogGroup(config)));
      const script = code.add(`${job.name}.py`, jobScript(job.name));
      const given = { ...jobArguments(config, job, edges), ...(isExtract && extractFiles(config, code)) };
      // Terraform must do the encoding if only it knows a value, such as the name of a bucket that it makes.
      const encode = (json: string, name: string): string =>
        Token.isUnresolved(json)
          ? Fn.base64encode(new TerraformLocal(this, `${job.name}${name}`, json).asString)
          : base64(unescaped(json));
      new GlueJob(this, job.name, {
        name: names.job(job.name),
        description: job.description,
        roleArn: roles.of(job.name).arn,
        glueVersion: "5.1",
        command: { name: "glueetl", pythonVersion: "3", scriptLocation: script.uri },
        executionClass: "STANDARD",
        workerType: job.workerType,
        numberOfWorkers: job.workers,
        timeout: job.timeoutMinutes,
        // The state machine and the scheduler decide what is tried again.
        maxRetries: 0,
        executionProperty: { maxConcurrentRuns: 1 },
        connections: touches(job, "postgres") ? [connectionName] : undefined,
        defaultArguments: {
          ...encodeArguments(given, encode),
          ...project,
          ...(touches(job, "postgres") && { "--ca_bundle": caBundle.uri }),
          "--extra-py-files": library.uri,
          "--additional-python-modules": wheels.join(","),
          // A job in the VPC may have no way to the internet.
          "--python-modules-installer-option": "--no-index",
          "--datalake-formats": "iceberg",
          "--conf": sparkSettings(props),
          "--enable-auto-scaling": "true",
          "--enable-metrics": "true",
          "--custom-logGroup-prefix": logs,
          "--job-bookmark-option": "job-bookmark-disable",
        },
        dependsOn: [code.uploaded, ...caBundle.ready, ...groups],
      });
    }
  }
}
