import { mkdir, readFile, writeFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { GlueClient } from "@aws-sdk/client-glue";
import {
  DeleteObjectCommand,
  GetObjectCommand,
  paginateListObjectsV2,
  PutObjectCommand,
  S3Client,
} from "@aws-sdk/client-s3";
import { SecretsManagerClient } from "@aws-sdk/client-secrets-manager";
import { SFNClient } from "@aws-sdk/client-sfn";
import { parseConfig } from "../../config/load";
import { namesOf } from "../../config/names";
import { placesOf, type S3Place } from "../../config/places";
import type { ConfigInput } from "../../config/schema";
import { StoredFile } from "../../scheduler/adapters/stored-file";
import { ACCOUNT, type Moto } from "../support/moto";
import type { Project } from "./project";

/** The attributes that the tests read, as Terraform last saw them in the emulator. */
export type Attributes = Readonly<Record<"name" | "arn" | "role" | "policy" | "definition" | "role_arn", string>> &
  Readonly<Record<"function_name" | "handler" | "s3_bucket" | "s3_key", string>> &
  Readonly<Record<"container_definitions" | "task_role_arn", string>> & {
    readonly environment: readonly { readonly variables: Record<string, string> }[];
  };

/** A project's deployment in the emulator, seen from outside. */
export class Deployment {
  readonly names;
  readonly places;
  readonly s3;
  readonly glue;
  readonly sfn;
  readonly secrets;

  constructor(
    readonly moto: Moto,
    readonly project: Project,
    readonly settings: ConfigInput,
  ) {
    const config = parseConfig(settings);
    this.names = namesOf(config);
    this.places = placesOf(config, ACCOUNT);
    const client = { endpoint: moto.url };
    this.s3 = new S3Client(client);
    this.glue = new GlueClient(client);
    this.sfn = new SFNClient(client);
    this.secrets = new SecretsManagerClient(client);
  }

  /** What AWS gives to code that runs in a role. The access key is the role's name, which marks each of its calls. */
  environmentOf(role: string): Record<string, string> {
    return {
      AWS_ENDPOINT_URL: this.moto.url,
      AWS_REGION: "us-east-1",
      AWS_DEFAULT_REGION: "us-east-1",
      AWS_ACCESS_KEY_ID: basename(role),
      AWS_SECRET_ACCESS_KEY: "testing",
      AWS_EC2_METADATA_DISABLED: "true",
    };
  }

  async cdktf(command: "deploy" | "diff" | "destroy"): Promise<string> {
    await writeFile(join(this.project.folder, "config/dev.json"), JSON.stringify(this.settings));
    const flags = ["--skip-provider-lock", "--no-color", ...(command === "diff" ? [] : ["--auto-approve"])];
    return this.project.run("cdktf", [command, ...flags], this.deployer);
  }

  /** S3 Control puts the account into the host name, so the emulator is the proxy as well. */
  get deployer(): Record<string, string> {
    return { ...this.environmentOf("deployer"), HTTP_PROXY: this.moto.url, HTTPS_PROXY: this.moto.url };
  }

  get stateFile(): string {
    return join(this.project.folder, `terraform.${this.names.prefix}.tfstate`);
  }

  async deployed(type?: string): Promise<Attributes[]> {
    const state: { resources: { mode: string; type: string; instances: { attributes: Attributes }[] }[] } = JSON.parse(
      await readFile(this.stateFile, "utf8"),
    );
    return state.resources
      .filter((resource) => resource.mode === "managed" && resource.type === (type ?? resource.type))
      .flatMap((resource) => resource.instances.map((instance) => instance.attributes));
  }

  async put({ bucket, key }: S3Place, body: string | Buffer): Promise<void> {
    await this.s3.send(new PutObjectCommand({ Bucket: bucket, Key: key, Body: body }));
  }

  /** Stores a crontab with the code of `athenafarm schedule push`. */
  async push(crontab: string): Promise<void> {
    process.env.AWS_ENDPOINT_URL = this.moto.url;
    const file = new StoredFile(this.places.crontab.uri, "us-east-1");
    await file.replace(Buffer.from(crontab), (await file.fetch()).version);
  }

  async delete({ bucket, key }: S3Place): Promise<void> {
    await this.s3.send(new DeleteObjectCommand({ Bucket: bucket, Key: key }));
  }

  async get({ bucket, key }: S3Place): Promise<Buffer> {
    const { Body } = await this.s3.send(new GetObjectCommand({ Bucket: bucket, Key: key }));
    return Buffer.from((await Body?.transformToByteArray()) ?? []);
  }

  async keys({ bucket, key }: S3Place): Promise<string[]> {
    const keys: string[] = [];
    for await (const page of paginateListObjectsV2({ client: this.s3 }, { Bucket: bucket, Prefix: `${key}/` })) {
      keys.push(...(page.Contents ?? []).map((object) => String(object.Key)));
    }
    return keys;
  }

  /** Fetches a file as the service would, with the role's own rights, into a folder far from any node_modules. */
  async download(role: string, { bucket, key }: S3Place, folder: string): Promise<string> {
    const credentials = { accessKeyId: basename(role), secretAccessKey: "testing" };
    // S3 marks the checksum of a multipart upload as one of parts. The emulator is not relied on to do so.
    const s3 = new S3Client({ endpoint: this.moto.url, credentials, responseChecksumValidation: "WHEN_REQUIRED" });
    const { Body } = await s3.send(new GetObjectCommand({ Bucket: bucket, Key: key }));
    const file = join(folder, basename(key));
    await mkdir(folder, { recursive: true });
    await writeFile(file, (await Body?.transformToByteArray()) ?? "");
    return file;
  }
}
