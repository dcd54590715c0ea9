import { execFileSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { type App, TerraformStack } from "cdktf";
import { KeptData } from "./kept-data";

interface Process {
  readonly parent: number;
  readonly words: readonly string[];
}

function readProcess(pid: number): Process {
  if (existsSync(`/proc/${pid}`)) {
    const parent = /^PPid:\s*(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1];
    return { parent: Number(parent), words: readFileSync(`/proc/${pid}/cmdline`, "utf8").split("\0") };
  }
  const line = execFileSync("ps", ["-ww", "-o", "ppid=,args=", "-p", String(pid)], { encoding: "utf8" });
  const [parent, ...words] = line.trim().split(/\s+/);
  return { parent: Number(parent), words };
}

export function isDestroyCommand(words: readonly string[]): boolean {
  return words.some((word, index) => /(^|\/)cdkt[fn](\.js)?$/.test(word) && words[index + 1] === "destroy");
}

/** CDKTF does not tell an app which command runs it. It starts the app itself, or through one shell. */
function isRunByDestroy(): boolean {
  if (!process.env.CDKTF_OUTDIR || process.platform === "win32") return false;
  const { parent, words } = readProcess(process.ppid);
  return isDestroyCommand(words) || (parent > 0 && isDestroyCommand(readProcess(parent).words));
}

function release(folder: string, addresses: readonly string[]): void {
  const terraform = (...args: string[]): string =>
    execFileSync(process.env.TERRAFORM_BINARY_NAME ?? "terraform", args, { cwd: folder, encoding: "utf8" });
  terraform("init", "-input=false");
  // `state list` fails where nothing was ever deployed.
  const inState = terraform("state", "pull").trim() ? terraform("state", "list").split("\n") : [];
  const released = addresses.filter((address) => inState.includes(address));
  if (released.length > 0) terraform("state", "rm", ...released);
}

/**
 * Call after `app.synth()`. Under `cdktf destroy` or `cdktn destroy` it takes the data and its catalog out of
 * Terraform's state, which before version 1.16 has no other way to spare a resource. It fails safely: without this step
 * `prevent_destroy` stops the destroy, and after a destroy that was called off the next deploy imports them again.
 */
export function releaseDataIfDestroying(app: App): void {
  if (!isRunByDestroy()) return;
  for (const kept of app.node.findAll().filter((construct) => construct instanceof KeptData)) {
    release(join(app.outdir, app.manifest.forStack(TerraformStack.of(kept)).workingDirectory), kept.addresses);
  }
}
