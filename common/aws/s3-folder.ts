import type { Readable } from "node:stream";
import {
  DeleteObjectCommand,
  GetObjectCommand,
  HeadObjectCommand,
  NoSuchKey,
  paginateListObjectsV2,
  PutObjectCommand,
  S3Client,
} from "@aws-sdk/client-s3";

export interface ListedFile {
  /** The key, relative to the folder. */
  readonly path: string;
  readonly modifiedAt: Date;
}

export type WriteCondition = { readonly IfNoneMatch: "*" } | { readonly IfMatch: string };

const READ_ATTEMPTS = 5;

export function s3Client(region?: string): S3Client {
  // An emulator has no host name for each bucket.
  return new S3Client({ region, forcePathStyle: Boolean(process.env.AWS_ENDPOINT_URL) });
}

/** The objects below one s3:// URI. */
export class S3Folder {
  private readonly s3: S3Client;
  private readonly bucket: string;
  private readonly prefix: string;

  constructor(uri: string, region?: string) {
    this.s3 = s3Client(region);
    const [bucket = "", ...folders] = uri.replace(/^s3:\/\/|\/+$/g, "").split("/");
    this.bucket = bucket;
    this.prefix = folders.map((folder) => `${folder}/`).join("");
  }

  async list(startingWith = ""): Promise<ListedFile[]> {
    const files: ListedFile[] = [];
    const pages = paginateListObjectsV2(
      { client: this.s3 },
      { Bucket: this.bucket, Prefix: this.prefix + startingWith },
    );
    for await (const page of pages) {
      for (const { Key, LastModified } of page.Contents ?? []) {
        if (Key && LastModified) files.push({ path: Key.slice(this.prefix.length), modifiedAt: LastModified });
      }
    }
    return files;
  }

  async open(path: string): Promise<Readable> {
    const { Body } = await this.s3.send(new GetObjectCommand({ Bucket: this.bucket, Key: this.prefix + path }));
    return Body as Readable;
  }

  /** Removes the version itself, since a bucket with versioning would otherwise keep it. */
  async remove(path: string): Promise<void> {
    const object = { Bucket: this.bucket, Key: this.prefix + path };
    const { VersionId } = await this.s3.send(new HeadObjectCommand(object));
    await this.s3.send(new DeleteObjectCommand({ ...object, VersionId }));
  }

  /** Reads one of our own JSON objects, all of which are at version 1. */
  async read<T>(path: string): Promise<{ value: T; etag: string } | undefined> {
    const Key = this.prefix + path;
    try {
      const { text, etag } = await this.fetchText(Key);
      const value = JSON.parse(text);
      if (value?.version !== 1) throw new SyntaxError("its version is not 1");
      return { value, etag };
    } catch (error) {
      if (error instanceof NoSuchKey) return undefined;
      // S3 calls a missing object forbidden, unless the reader may list the whole bucket.
      const isForbidden = (error as Error).name === "AccessDenied";
      if (isForbidden && !(await this.list(path)).some((file) => file.path === path)) return undefined;
      if (!(error instanceof SyntaxError)) throw error;
      throw new Error(`s3://${this.bucket}/${Key} is damaged or from a newer athenafarm: ${error.message}.`);
    }
  }

  /** The SDK retries a request, but not the reading of its body. */
  private async fetchText(Key: string): Promise<{ text: string; etag: string }> {
    for (let attempt = 1; ; attempt++) {
      const { Body, ETag = "" } = await this.s3.send(new GetObjectCommand({ Bucket: this.bucket, Key }));
      try {
        return { text: (await Body?.transformToString()) ?? "", etag: ETag };
      } catch (error) {
        if (attempt === READ_ATTEMPTS) throw error;
      }
    }
  }

  /** Returns false if the condition does not hold, or if another write to the key won a race. */
  async write(path: string, value: object, condition?: WriteCondition): Promise<boolean> {
    const object = { Bucket: this.bucket, Key: this.prefix + path, Body: JSON.stringify({ version: 1, ...value }) };
    try {
      await this.s3.send(new PutObjectCommand({ ...object, ContentType: "application/json", ...condition }));
      return true;
    } catch (error) {
      if (["PreconditionFailed", "ConditionalRequestConflict", "NoSuchKey"].includes((error as Error).name))
        return false;
      throw error;
    }
  }
}
