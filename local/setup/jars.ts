import { createHash } from "node:crypto";
import { createReadStream, createWriteStream } from "node:fs";
import { mkdir } from "node:fs/promises";
import { join } from "node:path";
import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../../common/errors";
import { cached } from "./cache";

const MAVEN_CENTRAL = "https://repo.maven.apache.org/maven2";
const ATTEMPTS = 3;

export interface Jar {
  readonly group: string;
  readonly artifact: string;
  readonly version: string;
  readonly classifier?: string;
  readonly sha256: string;
}

async function download(url: string, file: string, attempt = 1): Promise<void> {
  try {
    const response = await fetch(url);
    if (!response.ok || !response.body) throw new Error(`the server answered ${response.status}`);
    await pipeline(response.body, createWriteStream(file));
  } catch (error) {
    if (attempt === ATTEMPTS) throw error;
    await sleep(500 * attempt);
    await download(url, file, attempt + 1);
  }
}

async function sha256Of(file: string): Promise<string> {
  const hash = createHash("sha256");
  for await (const chunk of createReadStream(file)) hash.update(chunk as Buffer);
  return hash.digest("hex");
}

/** Returns the jar's path, after fetching it from Maven Central or from `ATHENAFARM_MAVEN_MIRROR`. */
export function fetchJar({ group, artifact, version, classifier, sha256 }: Jar): Promise<string> {
  const file = `${artifact}-${version}${classifier ? `-${classifier}` : ""}.jar`;
  return cached({ name: artifact, recipe: sha256, file }, async (folder) => {
    const repository = (process.env.ATHENAFARM_MAVEN_MIRROR || MAVEN_CENTRAL).replace(/\/$/, "");
    await mkdir(folder);
    try {
      await download([repository, ...group.split("."), artifact, version, file].join("/"), join(folder, file));
      if ((await sha256Of(join(folder, file))) !== sha256) throw new Error("its checksum is not the one expected");
    } catch (error) {
      const reason = messageOf((error as Error).cause ?? error);
      const fix = "Check the network, or set ATHENAFARM_MAVEN_MIRROR to a Maven repository that you can reach.";
      throw new Error(`Could not fetch ${file}: ${reason}.\n${fix}`, { cause: error });
    }
  });
}
